"""Balance at a fixed data cut: by arm in the closed report, and pooled in the open one."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import cache, partial
from itertools import combinations
from typing import Any, NamedTuple

from django.db.models import QuerySet
from django.utils import timezone

from randomization.allocation.earlier import AsRead
from randomization.allocation.gate import is_blinded
from randomization.allocation.method import METHODS, method_of
from randomization.allocation.open_arms import USED_COLUMNS, open_arms
from randomization.allocation.result import seal_of
from randomization.allocation.screening import mode_of
from randomization.audit import Kind
from randomization.design.spec import DesignSpec
from randomization.lists.stored import catalog_of, lists_in_force
from randomization.models import Allocation, DataCut, Randomization, locked
from trials.access import Access
from trials.actions.capture.exports import Export, note_export
from trials.audit import chain
from trials.canonical import canonical_json, exact_time
from trials.database import read_snapshot
from trials.dictionary.levels import Rank, level_rank
from trials.dictionary.record import RecordValues
from trials.dictionary.schema import SITE
from trials.dictionary.values import by_value
from trials.errors import Refusal
from trials.models import Record, schema_of
from trials.models.records import values_of
from trials.roles import Permission

_BY_SET = "Available arms"


@dataclass(frozen=True)
class Row:
    """One row of a report. In the open report, `by_arm` is empty and `gap` is None."""

    heading: str
    level: str
    total: int
    by_arm: list[int | None]
    """None for an arm that is not one of the two that the row compares."""
    gap: float | None
    """How far the furthest arm is from its share by the ratios. None where the design states no ratio."""


@dataclass(frozen=True)
class Report:
    about: dict[str, Any]
    arms: dict[str, str]
    rows: list[Row]
    has_comparisons: bool = False


class _Group(NamedTuple):
    """A row of a report. Rows sort in the order in which they are shown."""

    position: int
    heading: str
    ranks: tuple[Rank, ...]
    level: str
    is_by_arm: bool = False
    """Whether it is by an earlier randomization's arm, so that even its total is for the closed report."""


class _Participant(NamedTuple):
    arm: str
    open_arms: frozenset[str]
    ratios: Mapping[str, float]
    """The chances that they were drawn with, or else their mode's ratio then. Empty where the design states none."""
    groups: list[_Group]


def cuts(access: Access) -> QuerySet[DataCut]:
    access.require_at(Permission.READ_REPORTS, None)
    return Randomization.of(access).data_cuts.order_by("-number")


def make_cut(access: Access, *, until: date | None = None) -> DataCut:
    """Count and seal everybody randomized by now or, with `until`, by the end of that day in the project's zone."""
    access.require(Permission.SEE_CONCEALED)
    project, now = access.project, timezone.now()
    if until and until > project.day_of(now):
        raise Refusal("A data cut cannot be in the future.")
    randomization = Randomization.of(access)
    allocations = randomization.allocations.order_by("number")
    if until:
        allocations = allocations.filter(randomized_at__lte=datetime.combine(until, time.max, project.zone()))
    # Counted outside the lock, so that nobody's click waits for it.
    with read_snapshot():
        content, (entries, head) = _count(randomization, allocations), chain.head(project.pk)
    about = {"made_at": exact_time(now), "by": access.actor, "until": until and until.isoformat()}
    with locked(access) as randomization:
        number = randomization.data_cuts.count() + 1
        content["about"] |= about | {"number": number, "entries": entries, "head": head}
        cut = DataCut.objects.create(**randomization.columns, number=number, text=canonical_json(content))
        seal = seal_of(randomization.secret().key, "cut", cut.text)
        details = {"cut": number, "randomized": content["about"]["randomized"], "seal": seal}
        randomization.audit(access.actor, [chain.AuditEvent(Kind.DATA_CUT, details)])
    return cut


def about(cut: DataCut) -> dict[str, Any]:
    """When and by whom the cut was made, and its totals. None of this is blinded."""
    told = cut.content["about"]
    until = told["until"] and date.fromisoformat(told["until"])
    return dict(told, made_at=datetime.fromisoformat(told["made_at"]), until=until)


def report(access: Access, cut: DataCut, *, closed: bool) -> Report:
    access.require_at(Permission.SEE_CONCEALED if closed else Permission.READ_REPORTS, None)
    content = cut.content
    if not closed:
        return Report(about(cut), {}, [Row(row[0], row[1], sum(row[2]), [], None) for row in content["rows"]])
    if is_blinded(access) or "blinded_rows" in content:
        details = {"where": f"closed report of data cut {cut.number}", "numbers": "counts"}
        Randomization.of(access).note(access.actor, chain.AuditEvent(Kind.ARM_SEEN, details))
    # A cut that release 0.2.0 sealed has no comparisons.
    comparisons = content.get("comparisons", [])
    stored = content["rows"] + content.get("blinded_rows", []) + comparisons
    rows = [Row(heading, level, sum(filter(None, counts)), counts, gap) for heading, level, counts, gap in stored]
    return Report(about(cut), dict(content["arms"]), rows, bool(comparisons))


def export_report(access: Access, cut: DataCut, *, closed: bool) -> Export:
    found = report(access, cut, closed=closed)
    note_export(access if closed else access.without({Permission.SEE_CONCEALED}), f"report of data cut {cut.number}")
    head, arms = found.about["head"], [f"arm_{code}" for code in found.arms]
    if not closed:
        return ["group", "level", "total", "audit_hash"], [[it.heading, it.level, it.total, head] for it in found.rows]
    rows = [[it.heading, it.level, it.total, *it.by_arm, it.gap, head] for it in found.rows]
    return ["group", "level", "total", *arms, "gap", "audit_hash"], rows


def _count(randomization: Randomization, allocations: QuerySet[Allocation]) -> dict[str, Any]:
    """Count the allocations by arm and group. Those randomized in error count too, as in intention to treat."""
    latest = randomization.required_version().spec
    participants, titles = _participants(randomization, latest, allocations)
    totals = {
        "randomized": len(participants),
        "in_error": allocations.filter(randomization.in_error).count(),
        "manual": allocations.filter(source=Allocation.Source.MANUAL).count(),
        "code_broken": allocations.filter(record__in=randomization.code_breaks.values("record")).count(),
    }
    if followers := allocations.exclude(same_arm_as="").count():
        totals["same_arm"] = followers
    content: dict[str, Any] = {"about": totals, "arms": list(titles.items()), "rows": []}
    for group, counts, gap in _balance(participants):
        table = content.setdefault("blinded_rows" if group.is_by_arm else "rows", [])
        table.append([group.heading, group.level, [counts[code] for code in titles], gap])
    return content | {"comparisons": _comparisons(participants, titles, latest.control)}


def _participants(
    randomization: Randomization, latest: DesignSpec, allocations: QuerySet[Allocation]
) -> tuple[list[_Participant], dict[str, str]]:
    """Also returns the arms' titles by code: the latest design's, then those of arms that it has dropped."""
    designs = {version.pk: version.spec for version in randomization.design_versions.order_by("number")}
    rows = list(allocations.only("run", *USED_COLUMNS))
    grouping = _Grouping(randomization, latest, [designs[pk] for pk in sorted({it.design_version_id for it in rows})])
    titles = {code: latest.arm_title(code) for code in latest.codes}
    now = values_of(Record(pk=each.record_id) for each in rows)
    chances = {key: its for method in METHODS.values() for key, its in method.concealed_chances(randomization).items()}
    read, names = AsRead(randomization), dict(allocations.values_list("record", "record__name"))
    participants, by_set = [], any(each.available_arms for each in rows)
    for each, its_arms in zip(rows, open_arms(randomization, rows), strict=True):
        design = designs[each.design_version_id]
        values = read.laid_over(names[each.record_id], now[each.record_id]).updated(each.used | {SITE: each.site_code})
        titles.setdefault(each.arm, design.arm_title(each.arm))
        groups = [*grouping.of(values), *([grouping.of_set(its_arms)] if by_set else [])]
        ratios = chances.get(each.number) or _ratios(design, values, its_arms)
        # Only for the closed report: anywhere else, leaving out an arm with no chance would reveal the table.
        could_have = frozenset(code for code in its_arms if ratios.get(code) != 0)
        participants.append(_Participant(each.arm, could_have, ratios, groups))
    return participants, titles


def _balance(participants: Sequence[_Participant]) -> Iterator[tuple[_Group, Counter[str], float | None]]:
    """Each group in order, with its counts by arm and its gap."""
    counts: defaultdict[_Group, Counter[str]] = defaultdict(Counter)
    shares: defaultdict[_Group, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    without_ratio = set()
    for each in participants:
        whole = sum(each.ratios.values())
        for group in each.groups:
            counts[group][each.arm] += 1
            for code, ratio in each.ratios.items():
                shares[group][code] += ratio / whole
            if not each.ratios:
                without_ratio.add(group)
    for group in sorted(counts):
        furthest = max(abs(counts[group][code] - shares[group][code]) for code in {*counts[group], *shares[group]})
        yield group, counts[group], None if group in without_ratio else round(furthest, 1)


def _comparisons(participants: Sequence[_Participant], arms: dict[str, str], control: str) -> list[list[Any]]:
    """Further rows for each pair of arms that not everybody could have had, among only those who could.

    With a control, the pairs are each other arm and the control.
    """
    table = []
    for pair in [(code, control) for code in arms if code != control] if control in arms else combinations(arms, 2):
        if all(each.open_arms.issuperset(pair) for each in participants):
            continue
        compared = [
            each._replace(ratios={code: ratio for code, ratio in each.ratios.items() if code in pair})
            for each in participants
            if each.arm in pair and each.open_arms.issuperset(pair)
        ]
        among = f"Could have had both {arms[pair[0]]} and {arms[pair[1]]}"
        for (position, heading, _, level, _), counts, gap in _balance(compared):
            if heading == _BY_SET:
                continue
            by_arm = [counts[code] if code in pair else None for code in arms]
            table.append([among, f"{heading}: {level}" if position else level, by_arm, gap])
    return table


def _ratios(design: DesignSpec, values: RecordValues, its_arms: frozenset[str]) -> dict[str, int]:
    mode = mode_of(design, values)
    if mode is None or not design.modes or method_of(design).allocates_sites:
        return {}
    arms = design.modes[mode].arms
    # An arm that the list lacks gets no expected share. A list of one arm is judged against the whole ratio.
    return {arm.code: arm.ratio for arm in arms if arm.code in its_arms or len(its_arms) < 2}


class _Grouping:
    """The rows that a participant counts in."""

    def __init__(self, randomization: Randomization, latest: DesignSpec, used: list[DesignSpec]) -> None:
        self._schema = schema_of(randomization.project)
        self._sites = randomization.project.site_names()
        self._rank = cache(partial(level_rank, self._schema))
        self._codes = list(dict.fromkeys(code for design in [*used, latest] for code in design.codes))
        lists = lists_in_force(randomization)
        self._strata = list(dict.fromkeys([*latest.strata, *(catalog_of(lists).factors if lists else ())]))
        self._arms = {each for design in [latest, *used] for each in design.earlier if each not in design.earlier_times}
        factors = [SITE] if self._sites else []
        factors += [*self._strata, *(each for design in [latest, *used] for each in design.inputs)]
        self._factors = [each for each in dict.fromkeys(factors) if each in self._schema.references]

    def of(self, values: RecordValues) -> Iterator[_Group]:
        yield _Group(0, "Overall", (), "Everybody")
        if len(self._strata) > 1:
            yield self._group(1, f"Strata: {', '.join(map(self._schema.title, self._strata))}", self._strata, values)
        for position, reference in enumerate(self._factors, 2):
            yield self._group(position, self._schema.title(reference), [reference], values)

    def of_set(self, arms: frozenset[str]) -> _Group:
        codes = [code for code in self._codes if code in arms] + sorted(arms.difference(self._codes))
        return _Group(len(self._factors) + 2, _BY_SET, (), ", ".join(codes))

    def _group(self, position: int, heading: str, references: list[str], values: RecordValues) -> _Group:
        ranks = tuple(self._rank(each, values.get(each)) for each in references)
        level = ", ".join(self._level(each, values) for each in references)
        return _Group(position, heading, ranks, level, not self._arms.isdisjoint(references))

    def _level(self, reference: str, values: RecordValues) -> str:
        value = values.get(reference)
        if reference == SITE:
            return self._sites.get(value, value or "No site")
        value = by_value(value) if self._schema.references[reference].is_numeric else value
        return self._schema.display(reference, value) if value else "No answer"
