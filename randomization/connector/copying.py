"""Reads records from REDCap, copies what the designs need, and notes where the two differ."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

from django.db.models import Exists, OuterRef
from django.utils import timezone

from randomization.connector import checking, comparing, renaming, repairing
from randomization.connector.bridge import Bridge
from randomization.connector.findings import Finding
from randomization.connector.plan import holds_result
from randomization.connector.results import Allocations, allocations_of
from randomization.connector.rows import RemoteRecord
from randomization.models import Allocation, RedcapRecord
from trials.actions.capture.records import COPIED, Edit, write_edits
from trials.database import give_way, writing
from trials.dictionary.record import RecordValues
from trials.dictionary.schema import SITE
from trials.dictionary.values import by_value
from trials.errors import Refusal
from trials.grouping import grouped
from trials.models import Project, Record, Site
from trials.models.records import chunks, values_of

RECORDS_PER_TRANSACTION = 100


def actor_for(username: str) -> str:
    """No username here has a space, so this can never be taken for a member."""
    return f"{username or 'unnamed user'} (REDCap)"


@dataclass(frozen=True)
class Reading:
    """What REDCap answered when it was asked for some names."""

    began_at: datetime
    names: Sequence[str]
    records: Mapping[str, RemoteRecord]


def read(bridge: Bridge, names: Sequence[str], also: Sequence[str] = ()) -> Reading:
    reading = Reading(timezone.now(), names, bridge.read(names, also))
    bridge.connection.change(last_contact_at=timezone.now())
    if new := {each.group for each in reading.records.values()} - {"", *bridge.connection.site_codes}:
        if bridge.connection.lists_groups:
            checking.check_set_up(bridge)
        else:
            checking.follow_groups(bridge, dict.fromkeys(sorted(new), ""), are_all=False)
    return reading


def copy_afresh(bridge: Bridge, names: Sequence[str]) -> Mapping[str, RemoteRecord]:
    """For at most NAMES_PER_REQUEST names. Returns those records that REDCap has."""
    reading = read(bridge, names)
    triggers = bridge.connection.hints.filter(name__in=names, is_trigger=True).order_by("pk")
    usernames = dict(triggers.values_list("name", "username"))
    former_selves = renaming.former_selves(bridge, reading.records, usernames)
    overtaken: list[str] = []
    for position, some in enumerate(chunks(names, RECORDS_PER_TRANSACTION)):
        if position:
            give_way()
        with writing(bridge.project) as project:
            copier = Copier(bridge, project, reading, some)
            copier.copy(usernames, former_selves)
        repairing.owe_undone(bridge, copier.lost_results)
        overtaken += copier.overtaken
    if not overtaken:
        return reading.records
    # What overtook them may have been a write, which copies nothing.
    stored = {name: remote for name, remote in reading.records.items() if name not in overtaken}
    return {**stored, **copy_afresh(bridge, overtaken)}


class Copier:
    """Stores part of a reading. The caller holds the project's lock."""

    def __init__(self, bridge: Bridge, project: Project, reading: Reading, names: Sequence[str]) -> None:
        if not project.kept_in_redcap or project.configuration_stamp != bridge.project.configuration_stamp:
            raise Refusal("The project's set-up changed while REDCap was being read. Try again.")
        self._project, self._plan, self._reading = project, bridge.plan, reading
        self.overtaken: list[str] = []
        """The names that another process has read or written since this reading began. They are not stored."""
        self.lost_results: list[RemoteRecord] = []
        """The records that are known here, and that this reading is the first to find without their result."""
        self._copied_before = {SITE, *bridge.connection.copied}
        self._states = RedcapRecord.named(project.run, names)
        self._records = {each.name: each for each in project.run.records.filter(name__in=self._states)}
        stored = values_of(self._records.values())
        self._values = {name: stored[record.pk] for name, record in self._records.items()}
        self._allocations = allocations_of(project, self._plan, self._records)
        self._recreated = {
            name
            for name, state in self._states.items()
            if name in self._allocations and name in reading.records
            if renaming.is_recreated(self._plan, state, reading.records[name])
        }
        sites = {site.code: site for site in project.sites.all()}
        self._sites: dict[str, Site | None] = {"": None}
        self._sites |= {group: sites[code] for group, code in bridge.connection.site_codes.items() if code in sites}
        if len(sites) == 1 and not bridge.connection.has_groups:
            self._sites[""] = next(iter(sites.values()))

    def copy(self, usernames: Mapping[str, str], former_selves: Mapping[str, tuple[str, bool]]) -> None:
        """Both are by record name: who saved it, and what `renaming.former_selves` says."""
        began_at, now = self._reading.began_at, timezone.now()
        self.overtaken = [name for name, it in self._states.items() if it.read_at and began_at < it.read_at <= now]
        self._states = {name: it for name, it in self._states.items() if name not in self.overtaken}
        edits: dict[str, list[Edit]] = defaultdict(list)
        for state, remote, allocations in self._present():
            if state.name in former_selves:
                former, was_randomized = former_selves[state.name]
                state.held, state.renamed_from = list(self._plan.leads), former if was_randomized else ""
            is_somebody_else = comparing.replaced_in(self._plan, state, remote, allocations)
            may_change = not is_somebody_else and not self._project.is_locked
            if may_change and (edit := self._edit(remote)):
                edits[actor_for(usernames.get(state.name, ""))].append(edit)
                # A value that only an amendment has made us copy is no new answer, and so no reason to try again.
                if self._copied_before & edit.values.keys():
                    state.tried = []
        for actor, their_edits in edits.items():
            for change in write_edits(self._project, actor, their_edits, source=COPIED):
                self._values[change.record.name] = change.after
        self._compare()

    def hold_submitted(self, randomizations: Sequence[str]) -> None:
        """Leaves to a person each record that is ready already. It copies nothing."""
        for state, remote, _ in self._present():
            ready = [
                each for each in randomizations if self._plan.is_submitted(self._plan.designs[each], remote.values)
            ]
            state.held = sorted({*state.held, *ready})
        self._compare()

    def _present(self) -> list[tuple[RedcapRecord, RemoteRecord, Allocations]]:
        found = []
        for name, state in self._states.items():
            if name not in self._recreated and (remote := self._reading.records.get(name)):
                allocations = self._allocations.get(name, {})
                if state.pk is None:
                    # Randomized before the two were connected, so the name alone proves nothing.
                    state.marked = list(allocations)
                if remote.group not in self._sites and SITE not in remote.unreadable:
                    remote.unreadable.append(SITE)
                found.append((state, remote, allocations))
        return found

    def _edit(self, remote: RemoteRecord) -> Edit | None:
        record = self._records.get(remote.name) or Record(run=self._project.run, name=remote.name)
        stored, edit = self._values.get(remote.name, RecordValues()), Edit(record)
        for reference, value in remote.values.items():
            column, old = self._plan.schema.places[reference], stored.get(reference)
            is_same = by_value(value) == by_value(old) if column.is_numeric else value == old
            if not (is_same or (record.erased and column.identifier)):
                edit.values[reference] = value
        if remote.group in self._sites:
            edit.site = self._sites[remote.group]
            if (code := edit.site.code if edit.site else "") != stored.site:
                edit.values[SITE] = code
        # A formula is left blank until the design comes to need it, and may then have nothing new to go by.
        lacks_result = any(not stored.get(each) for each in self._plan.needed if each not in self._plan.copied)
        return edit if edit.values or lacks_result or record.pk is None else None

    def _compare(self) -> None:
        plan, remotes = self._plan, self._reading.records
        tested = randomized_by_us(
            self._project, [name for name in self._states if name in remotes and remotes[name].results]
        )
        for name, state in self._states.items():
            remote, allocations = remotes.get(name), self._allocations.get(name, {})
            state.read_at = self._reading.began_at
            if remote is None or name in self._recreated:
                state.gone_at, state.owed, state.marked = state.gone_at or timezone.now(), [], list(allocations)
                state.findings = [Finding.GONE.about()] if allocations else []
                if remote:
                    state.findings.append(Finding.RECREATED.about())
                continue
            holding = {each for each, design in plan.designs.items() if holds_result(design, remote.results)}
            state.gone_at, state.marked = None, sorted({*state.marked, *(holding & allocations.keys())})
            # Still held if somebody clears those fields: that does not make it a new participant.
            state.held = sorted({*state.held, *map(plan.lead_of, holding)} - allocations.keys())
            state.likeness = "" if holding & allocations.keys() else renaming.likeness(plan, remote)
            if Finding.UNREADABLE.among(state.findings) != remote.unreadable:
                state.tried = []
            values = self._values.get(name, RecordValues())
            found = list(comparing.findings(plan, state, remote, allocations, values, tested=tested.get(name, ())))
            new = [each for each in found if each not in state.findings]
            if state.pk and (Finding.REPLACED.among(new) or Finding.RESULT_DIFFERS.among(new)):
                self.lost_results.append(remote)
            state.findings = list(dict.fromkeys(found))
        # A forged trigger can name anything.
        is_real = {*remotes, *self._records}
        RedcapRecord.store(each for name, each in self._states.items() if each.pk or name in is_real)


def randomized_by_us(project: Project, names: Sequence[str]) -> dict[str, list[str]]:
    """For at most 900 names: the randomizations that any run has made while it served this REDCap project."""
    served = RedcapRecord.objects.filter(run=OuterRef("run"), name=OuterRef("record__name"))
    made = Allocation.objects.filter(Exists(served), record__run__in=project.runs.all(), record__name__in=names)
    return grouped(made.exclude(source=Allocation.Source.IMPORTED).values_list("record__name", "randomization"))
