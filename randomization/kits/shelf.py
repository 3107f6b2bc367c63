"""The kits at a site that could fill an order. No query here grows with the number of kits."""

from collections.abc import Iterable
from datetime import date, timedelta

from randomization.kits.orders import Order
from randomization.models import Kit, Randomization

LOW_STOCK = 2


class Shelf:
    """For one order, under the project's lock."""

    def __init__(self, randomization: Randomization, site_id: int | None, day: date, order: Order) -> None:
        of_the_type = randomization.kits.filter(state=Kit.State.IN_STOCK, site=site_id or 0, type=order.type)
        self._usable = of_the_type.exclude(expires__lt=day + timedelta(order.min_days_left)).order_by("rank")
        self._count = order.count

    def lacks_any(self, treatments: Iterable[str]) -> bool:
        return any(self._fewer_than(self._count, each) for each in sorted(set(treatments)))

    def is_low(self, treatment: str) -> bool:
        return self._fewer_than(LOW_STOCK * self._count + 1, treatment)

    def draw(self, treatment: str, rank: int) -> list[str]:
        """The next kits from this rank, going round to the first if need be."""
        kits = self._usable.filter(arm=treatment).values_list("number", flat=True)
        drawn = list(kits.filter(rank__gte=rank)[: self._count])
        return sorted([*drawn, *kits.filter(rank__lt=rank)[: self._count - len(drawn)]])

    def _fewer_than(self, count: int, treatment: str) -> bool:
        return len(self._usable.filter(arm=treatment).values_list("rank")[:count]) < count
