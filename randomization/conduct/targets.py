"""Recruitment targets. A participant counts at the site that randomized them, unless that was in error."""

from collections import Counter

from randomization.design.spec import DesignSpec
from randomization.models import Randomization


class Targets:
    """For one slice of records. Nothing is counted until a target needs it."""

    def __init__(self, randomization: Randomization, design: DesignSpec) -> None:
        self._randomization, self._design = randomization, design
        self._stored: dict[str | None, int] = {}
        self._added: Counter[str] = Counter()

    def are_met(self, site: str) -> bool:
        overall, here = self._design.target, self._design.site_targets.get(site)
        if overall and self._stored_at(None) + self._added.total() >= overall:
            return True
        return here is not None and self._stored_at(site) + self._added[site] >= here

    def count(self, site: str) -> None:
        self._added[site] += 1

    def _stored_at(self, site: str | None) -> int:
        if site not in self._stored:
            own = self._randomization
            if site is None:
                self._stored[site] = own.last_number() - own.error_flags.count()
            else:
                self._stored[site] = own.allocations.filter(site_code=site).exclude(own.in_error).count()
        return self._stored[site]
