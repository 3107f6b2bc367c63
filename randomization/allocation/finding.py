"""What a participant is known by besides their name: a number, a list id and kits. None of it tells of an arm."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from django.db.models import Q, QuerySet

from randomization.allocation.gate import versions_showing_place_ids
from randomization.models import Allocation, Kit, Randomization
from trials.access import Access
from trials.extensions import KnownBy
from trials.models import Record

_MOST_DIGITS = 9


def known_by(access: Access, records: Sequence[Record]) -> dict[int, list[KnownBy]]:
    found: defaultdict[int, list[KnownBy]] = defaultdict(list)
    showing_ids = versions_showing_place_ids(access)
    allocations = Allocation.objects.filter(record__in=records).order_by("pk")
    columns = ("record", "randomization", "number", "list_id", "design_version")
    for record_id, name, number, list_id, version in allocations.values_list(*columns):
        titled = Randomization(access.project, name).told_apart
        found[record_id].append(KnownBy(titled("Randomization number"), str(number), is_number=True))
        if list_id and version in showing_ids:
            found[record_id].append(KnownBy(titled("List id"), list_id))
    # By number: the order of their rows can follow their arms.
    kits = Kit.objects.filter(record__in=records).order_by("state", "number")
    for record_id, name, kit, state in kits.values_list("record", "randomization", "number", "state"):
        label = "Kit" if state == Kit.State.GIVEN else "Earlier kit"
        found[record_id].append(KnownBy(Randomization(access.project, name).told_apart(label), kit))
    return found


def find(access: Access, spellings: Collection[str]) -> list[int]:
    run = access.project.run
    numbers = [int(each) for each in spellings if each.isascii() and each.isdecimal() and len(each) <= _MOST_DIGITS]
    return [
        *run.allocations.filter(number__in=numbers).values_list("record", flat=True),
        *_with_visible_ids(access).filter(list_id__in=spellings).values_list("record", flat=True),
        *filter(None, run.kits.filter(number__in=spellings).values_list("record", flat=True)),
    ]


def resembling(access: Access, lookup: str, text: str) -> Q:
    kits = access.project.run.kits.filter(
        state__in=[Kit.State.GIVEN, Kit.State.REPLACED], **{f"number__{lookup}": text}
    )
    ids = _with_visible_ids(access).filter(**{f"list_id__{lookup}": text})
    return Q(pk__in=kits.values("record")) | Q(pk__in=ids.values("record"))


def _with_visible_ids(access: Access) -> QuerySet[Allocation]:
    return access.project.run.allocations.filter(design_version__in=versions_showing_place_ids(access))
