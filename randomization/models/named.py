"""A project has named randomizations. Each has its own designs, secrets, numbers and state."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from functools import lru_cache
from typing import Any, TypeVar

from django.db.models import Model, Q, QuerySet

from randomization.audit import Kind
from randomization.models.allocations import Allocation, Count, Secret
from randomization.models.chances import ChanceTable
from randomization.models.clusters import ClusterDraw, Scoring, StepDates
from randomization.models.conduct import CodeBreak, DataCut, ErrorFlag, Likeness
from randomization.models.dispensings import Dispensing, ResupplyLevel, TreatmentStop
from randomization.models.drafts import Design
from randomization.models.kits import Kit, KitMove
from randomization.models.lists import ListVersion, OpenLists, SuperblockRelease
from randomization.models.schedules import Schedule
from randomization.models.versions import DesignVersion, remembered_versions, versions_in_force
from trials.access import Access
from trials.addresses import MAIN, join_address, titled
from trials.audit import chain
from trials.database import writing
from trials.errors import Refusal
from trials.models import AuditEntry, Job, Project, Proposal, Record, Run
from trials.roles import Permission

Row = TypeVar("Row", bound=Model)


class Randomization:
    """One of them in one run, by default the current one. Reach its rows only through here."""

    def __init__(self, project: Project, name: str = MAIN, run: Run | None = None) -> None:
        self.project, self.name, self._run = project, name, run

    @classmethod
    def of(cls, access: Access) -> "Randomization":
        return cls(access.project, access.randomization)

    @classmethod
    def of_job(cls, job: Job) -> "Randomization":
        return cls(job.project, job.randomization, job.run)

    @classmethod
    def asked_in(cls, project: Project, proposal: Proposal) -> "Randomization":
        return cls(project, name_in(proposal.payload))

    def __str__(self) -> str:
        return str(self.run) if self.name == MAIN else f"the randomization {self.name} in {self.run}"

    @property
    def run(self) -> Run:
        return self._run or self.project.run

    def in_an_empty_run(self) -> "Randomization":
        """The same one, in a run that is not stored, and so has no secret and no other row. It can only be read."""
        project = copy(self.project)
        project.current_run = Run(pk=0, project=project, number=0, kind=Run.Kind.TEST)
        return Randomization(project, self.name)

    @property
    def address(self) -> str:
        return join_address(self.project.slug, self.name)

    @property
    def file_prefix(self) -> str:
        return "-".join([self.project.slug, *self.naming.values()])

    def in_archive(self, file_name: str) -> str:
        return "-".join([*self.naming.values(), file_name])

    def titled(self, title: str) -> str:
        return titled(title, self.name)

    def told_apart(self, title: str) -> str:
        """`titled`, for where a mix-up could harm a participant. Among several, the main one is named too."""
        return f"{title} ({self.name})" if has_several(self.project) else title

    def about(self, sentence: str) -> str:
        return sentence if self.name == MAIN else f"Randomization {self.name}: {sentence}"

    # Its design

    def draft(self) -> Design | None:
        return Design.objects.filter(project=self.project.pk, randomization=self.name).first()

    @property
    def design_versions(self) -> QuerySet[DesignVersion]:
        return DesignVersion.objects.filter(project=self.project.pk, randomization=self.name)

    def version(self) -> DesignVersion | None:
        """The one in force."""
        return versions_in_force(self.project).get(self.name)

    def required_version(self) -> DesignVersion:
        if version := self.version():
            return version
        title = self.titled(self.project.title)
        raise Refusal(f"{title} has no randomization design yet. A designer must set one up first.")

    def first_counted(self, version: DesignVersion) -> int:
        """`counts_from`, for the version in force. A restart made in an earlier test run means nothing in this one."""
        was_restarted = version.counts_from > 1 and self.entries_in_run(record="", kind=Kind.DESIGN_FROZEN)
        return version.counts_from if was_restarted else 1

    # Its rows

    @property
    def columns(self) -> dict[str, Any]:
        """What marks a row as its own."""
        return {"run_id": self.run.pk, "randomization": self.name}

    def _own(self, model: type[Row]) -> QuerySet[Row]:
        return model._default_manager.filter(**self.columns)

    @property
    def allocations(self) -> QuerySet[Allocation]:
        return self._own(Allocation)

    @property
    def imported(self) -> QuerySet[Allocation]:
        return self.allocations.filter(source=Allocation.Source.IMPORTED)

    @property
    def secrets(self) -> QuerySet[Secret]:
        return self._own(Secret)

    @property
    def counts(self) -> QuerySet[Count]:
        return self._own(Count)

    @property
    def schedules(self) -> QuerySet[Schedule]:
        return Schedule.objects.filter(project=self.project.pk, randomization=self.name)

    @property
    def list_versions(self) -> QuerySet[ListVersion]:
        return self._own(ListVersion)

    @property
    def open_lists(self) -> QuerySet[OpenLists]:
        return self._own(OpenLists)

    @property
    def chance_tables(self) -> QuerySet[ChanceTable]:
        return self._own(ChanceTable)

    @property
    def scorings(self) -> QuerySet[Scoring]:
        return self._own(Scoring)

    @property
    def cluster_draws(self) -> QuerySet[ClusterDraw]:
        return self._own(ClusterDraw)

    @property
    def step_dates(self) -> QuerySet[StepDates]:
        return self._own(StepDates)

    @property
    def kits(self) -> QuerySet[Kit]:
        return self._own(Kit)

    @property
    def kit_moves(self) -> QuerySet[KitMove]:
        return self._own(KitMove)

    @property
    def dispensings(self) -> QuerySet[Dispensing]:
        return self._own(Dispensing)

    @property
    def treatment_stops(self) -> QuerySet[TreatmentStop]:
        return self._own(TreatmentStop)

    @property
    def resupply_levels(self) -> QuerySet[ResupplyLevel]:
        return self._own(ResupplyLevel)

    @property
    def superblock_releases(self) -> QuerySet[SuperblockRelease]:
        return self._own(SuperblockRelease)

    @property
    def error_flags(self) -> QuerySet[ErrorFlag]:
        return self._own(ErrorFlag)

    @property
    def code_breaks(self) -> QuerySet[CodeBreak]:
        return CodeBreak.objects.filter(record__run=self.run.pk, randomization=self.name)

    @property
    def likenesses(self) -> QuerySet[Likeness]:
        return self._own(Likeness)

    @property
    def data_cuts(self) -> QuerySet[DataCut]:
        return self._own(DataCut)

    def secret(self) -> Secret:
        """The one in use."""
        (secret,) = self.secrets.order_by("-number")[:1]
        return secret

    def first_key(self) -> bytes:
        return self.secrets.get(number=1).key

    def last_number(self) -> int:
        """Numbers have no gaps, so this is also how many are randomized."""
        return self.allocations.order_by("-number").values_list("number", flat=True).first() or 0

    def has_allocated(self, record: Record) -> bool:
        return Allocation.objects.filter(record=record.pk, randomization=self.name).exists()

    def is_flagged(self, record: Record) -> bool:
        return self.error_flags.filter(record=record.pk).exists()

    @property
    def in_error(self) -> Q:
        """The condition on its allocations that they are flagged."""
        return Q(record__in=self.error_flags.values("record"))

    def allocated_records(self) -> QuerySet[Record]:
        return self.run.records.filter(allocation__randomization=self.name)

    # Its part of the audit trail

    @property
    def naming(self) -> dict[str, str]:
        """What marks an audit entry, or a request's payload, as its own. `name_in` reads it back."""
        return {} if self.name == MAIN else {"randomization": self.name}

    def audit(self, actor: str, audit_events: Iterable[chain.AuditEvent]) -> None:
        """As `chain.append`: the caller holds the project's lock."""
        chain.append(self.project, actor, map(self._named, audit_events))

    def note(self, actor: str, audit_event: chain.AuditEvent) -> None:
        chain.note(self.project, actor, self._named(audit_event))

    def entries(self, **conditions: Any) -> list[AuditEntry]:
        """Its own among those that meet the conditions, in order."""
        found = AuditEntry.objects.filter(chain=self.project.pk, **conditions).order_by("sequence")
        return [entry for entry in found if name_in(entry.details) == self.name]

    def entries_in_run(self, **conditions: Any) -> list[AuditEntry]:
        return self.entries(run=self.run.number, **conditions)

    def open_requests(self, kind: str) -> list[Proposal]:
        waiting = self.project.proposals.filter(kind=kind, state=Proposal.State.OPEN).order_by("number")
        return [each for each in waiting if name_in(each.payload) == self.name]

    def _named(self, event: chain.AuditEvent) -> chain.AuditEvent:
        return chain.AuditEvent(event.kind, {**event.details, **self.naming}, event.record) if self.naming else event


def name_in(details: Mapping[str, Any]) -> str:
    return str(details.get("randomization", MAIN))


@contextmanager
def locked(access: Access) -> Iterator[Randomization]:
    """`writing`, for the randomization that the request is about."""
    with writing(access.project) as project:
        yield Randomization(project, access.randomization)


@contextmanager
def locked_for(access: Access, record: Record, *permissions: Permission) -> Iterator[Randomization]:
    """`locked`, to act on one participant. The record is read afresh, since it may have just moved to another site."""
    with locked(access) as randomization:
        record.refresh_from_db()
        for permission in permissions:
            access.require_at(permission, record.site_id)
        yield randomization


def version_shown(access: Access) -> DesignVersion | None:
    """The version in force, read once for all of a page's tabs and alerts. An action must read it afresh."""
    return access.once(remembered_versions).get(access.randomization)


def in_force(project: Project) -> list[tuple[Randomization, DesignVersion]]:
    return [(Randomization(project, name), version) for name, version in versions_in_force(project).items()]


def all_of(project: Project) -> list[Randomization]:
    """Those that have a draft, and always the main one, which comes first."""
    drafted = Design.objects.filter(project=project.pk).order_by("pk").values_list("randomization", flat=True)
    return [Randomization(project, name) for name in dict.fromkeys([MAIN, *drafted])]


def names_of(project: Project) -> tuple[str, ...]:
    """The names of `all_of`, remembered until the set-up changes."""
    return _names(project.pk, project.configuration_stamp)


def has_several(project: Project) -> bool:
    return len(names_of(project)) > 1


@lru_cache(maxsize=64)
def _names(project_id: int, _stamp: str) -> tuple[str, ...]:
    return tuple(each.name for each in all_of(Project(pk=project_id)))
