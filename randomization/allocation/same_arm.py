"""One arm for twins, households and replacements: a *follower* gets the arm of the *leader* whom their record names.

No refusal here looks at an arm. Each rests on what the site's staff could work out for themselves.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from django.db.models import Q

from randomization.allocation.method import Allocator, method_of
from randomization.allocation.open_arms import PossibleArms
from randomization.allocation.result import Result
from randomization.allocation.screening import Candidate, Code, Failure
from randomization.design.spec import DesignSpec
from randomization.design.words import listed
from randomization.models import DesignVersion, Randomization
from trials.canonical import canonical_json
from trials.dictionary.record import RecordValues


@dataclass(frozen=True)
class Leader:
    name: str
    site: str
    """The code of the site where they are now."""
    version: DesignVersion
    result: Result
    could_have: frozenset[str]
    """Every arm that they might have, for all that a blinded person knows."""
    is_unblinded: bool = False


def leader_named(design: DesignSpec, values: RecordValues) -> str:
    """Blank for somebody whose arm is to be drawn."""
    return values.get(design.same_arm_as) if design.same_arm_as else ""


def follow(
    randomization: Randomization, version: DesignVersion, number: int, name: str, made_under: DesignVersion, led: Result
) -> Result:
    """The result of following the record `name`, who got `led`. `verify` compares it, so its form cannot change.

    The fake arm is shared too, so that a blind analysis meets the same households as the real one.
    """
    diagnostics = {
        "num": number,
        "design_version": version.number,
        "stratify": bool(version.spec.strata),
        "same_arm_as": name,
        **method_of(version.spec).inherited(randomization, version, made_under, led),
    }
    return Result(led.arm, led.fake_arm, canonical_json(diagnostics), same_arm_as=name)


class Leaders:
    """For one transaction, in which a leader may have only just been allocated."""

    def __init__(self, randomization: Randomization, allocator: Allocator) -> None:
        self._randomization, self._allocator, self._design = randomization, allocator, allocator.design
        self._known: dict[str, Leader | None] = {}

    def of(self, values: RecordValues) -> Leader | None:
        """Whom these values name, if that is somebody randomized at the same site."""
        name = leader_named(self._design, values)
        if name and name not in self._known:
            self._known[name] = self._stored(name)
        leader = self._known.get(name)
        return leader if leader and leader.site == values.site else None

    def obstacle(self, values: RecordValues, candidate: Candidate) -> Failure | None:
        """For a candidate who names a leader."""
        if (leader := self.of(values)) is None:
            return Failure(Code.LEADER_NOT_FOUND, self._design.same_arm_as)
        if leader.is_unblinded:
            return Failure(Code.LEADER_UNBLINDED, self._design.same_arm_as)
        if not leader.could_have <= self._arms_of(values, candidate):
            return Failure(Code.LEADER_HAD_OTHER_ARMS, self._design.same_arm_as)
        return None

    def result(self, leader: Leader, number: int) -> Result:
        return follow(self._randomization, self._allocator.version, number, leader.name, leader.version, leader.result)

    def add(self, name: str, values: RecordValues, candidate: Candidate, result: Result) -> None:
        """Is told of each new allocation, which a later record of the same batch may name."""
        if self._design.same_arm_as:
            leader = self.of(values)
            could_have = leader.could_have if leader else self._arms_of(values, candidate)
            self._known[name] = Leader(name, values.site, self._allocator.version, result, could_have)

    def _arms_of(self, values: RecordValues, candidate: Candidate) -> frozenset[str]:
        return frozenset(candidate.available or self._allocator.arms_for(candidate.mode, values.site))

    def _stored(self, name: str) -> Leader | None:
        allocations = self._randomization.allocations.select_related("record__site", "design_version")
        if (found := allocations.filter(record__run=self._randomization.run.pk, record__name=name).first()) is None:
            return None
        first = found
        while first.same_arm_as:
            first = allocations.get(record__run=found.run_id, record__name=first.same_arm_as)
        site = found.record.site.code if found.record.site else ""
        family = [name, *sharing_an_arm(self._randomization, name)]
        is_unblinded = self._randomization.code_breaks.filter(record__name__in=family).exists()
        could_have = PossibleArms(self._randomization.project, first.design_version).of(first, first.site_code)
        return Leader(name, site, found.design_version, found.result, frozenset(could_have), is_unblinded)


def sharing_an_arm(randomization: Randomization, name: str) -> list[str]:
    """The other records that are known to have this one's arm, by any chain of leaders and followers."""
    found, newest = {name: None}, [name]
    while newest:
        newest = [each for each in dict.fromkeys(_linked_to(randomization, newest)) if each not in found]
        found |= dict.fromkeys(newest)
    return sorted(found.keys() - {name})


def participants(names: Sequence[str]) -> str:
    return f"participant{'s' if len(names) > 1 else ''} {listed(names)}"


def _linked_to(randomization: Randomization, names: Iterable[str]) -> Iterator[str]:
    followers = randomization.allocations.filter(same_arm_as__gt="")
    linked = followers.filter(Q(same_arm_as__in=names) | Q(record__name__in=names))
    for pair in linked.values_list("record__name", "same_arm_as"):
        yield from pair
