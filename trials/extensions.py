"""How a module plugs in: it hears the signals, and adds to the registry in its `AppConfig.ready()`."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

from django.db.models import Q
from django.dispatch import Signal

from trials.access import Access
from trials.addresses import MAIN
from trials.audit.chain import AuditEvent
from trials.dictionary.answers import OpenForm
from trials.dictionary.record import RecordValues
from trials.dictionary.schema import Schema
from trials.jobs.attempt import Attempt
from trials.models import AuditEntry, Project, Record, Run
from trials.models.proposals import Proposal
from trials.roles import Permission
from trials.toml_table import TomlTable

# These four are sent inside the writing transaction, under the project's lock. A receiver that raises `Refusal`
# undoes the change.
run_opened = Signal()
"""With `project` and `actor`."""
recovered = Signal()
"""With `project` and `actor`, when it resumes after a restore from a backup."""
configuration_changed = Signal()
"""With `project`, `actor` and `changes`, each subject's settings before and after. Sent once the dictionary and every
calculated value are current. A receiver may answer with a warning."""
values_changed = Signal()
"""With `project`, `changes`, a list of `RecordChange`, and their `source` and `reason`."""

form_submitted = Signal()
"""With `access`, `record`, `event`, `form` and `status`, after a person's save has committed; never by an import.
A receiver may answer with a `Notice`."""


@dataclass(frozen=True)
class RecordChange:
    record: Record
    before: RecordValues
    after: RecordValues


@dataclass(frozen=True)
class Notice:
    """What to tell whoever submitted a form, and where to take them."""

    url: str
    warning: str = ""


@dataclass(frozen=True)
class Badge:
    text: str
    done: bool


@dataclass(frozen=True)
class KnownBy:
    """Something that tells one participant from the others, such as a kit."""

    label: str
    value: str
    is_number: bool = False
    """A number is found with or without leading zeros, and never by a part of it."""


@dataclass(frozen=True)
class TimelineEvent:
    """An audit entry as a participant's timeline tells it."""

    title: str
    lines: Sequence[str] = ()
    is_alarm: bool = False
    uses: Collection[str] = ()
    """The references whose values it relied on. The timeline marks any later change to them."""


@dataclass(frozen=True)
class Link:
    label: str
    url: str
    note: str = ""


@dataclass(frozen=True)
class Caution:
    """Something to know before a step that cannot be undone. It does not stop the step."""

    text: str
    link: Link | None
    until_answered: str = ""
    """A question on the same page. The caution shows while that is blank."""
    applies: bool = True


@dataclass(frozen=True)
class SaveEffect:
    """What saving a form will do besides storing its answers."""

    button: str
    note: str
    cautions: Sequence[Caution]


@dataclass(frozen=True)
class Page:
    """An entry in a project's navigation. The route takes the project's slug."""

    label: str
    route: str
    any_of: Sequence[Permission]
    position: int
    applies: Callable[[Access], bool] = lambda access: True
    per_randomization: bool = False
    """Whether each randomization has its own. The route then takes `Access.address`."""
    finds_participants: bool = False
    """Whether it takes a search as `q`. The box on every other page leads to a person's first such page."""


@dataclass(frozen=True)
class Download:
    """A CSV file on the downloads page. `table` gives its headers and rows, and audits the export."""

    name: str
    label: str
    description: str
    permission: Permission
    table: Callable[[Access], tuple[Sequence[str], Iterable[Sequence[object]]]]
    unblinded: bool = False
    applies: Callable[[Access], bool] = lambda access: True
    per_randomization: bool = False


@dataclass(frozen=True)
class AuditKind:
    label: str
    describe: Callable[[dict[str, Any]], list[str]]
    compare: Callable[[dict[str, Any] | None, dict[str, Any]], list[str]] | None = None
    """Further lines, from the details of the last entry of this kind, if there is one, and those of this entry."""


@dataclass(frozen=True)
class JobKind:
    """`run` ends with the attempt's `last_step`. `template` shows the job's `result`."""

    name: str
    """As a job's row stores it."""
    run: Callable[[Attempt], None]
    permission: Permission
    template: str = ""
    shared: bool = False
    """Whether everybody with the permission sees the job, and not only whoever started it."""


@dataclass(frozen=True)
class ProposalKind:
    """A change that waits for a second person. All but `concealed` run under the project's lock."""

    obstacles: Callable[[Project, Proposal], list[str]]
    """Asked when it is proposed, and again when it is approved."""
    carry_out: Callable[[Project, Proposal], None]
    approver_needs: Permission = Permission.GOVERN
    drop: Callable[[Project, Proposal], None] = lambda project, proposal: None
    """Frees whatever was set aside for it."""
    concealed: Callable[[Access, Proposal], list[str]] = lambda access, proposal: []
    """What this reader may be told besides its summary."""
    why_not: Callable[[Access, Proposal], str] = lambda access, proposal: ""
    """Why somebody in charge still cannot be the one to approve it."""


@dataclass(frozen=True)
class Evidence:
    """A document that those who sign a request vouch for. Its hash goes into the trail with each signature."""

    title: str
    url: str
    sha256: str


@dataclass(frozen=True)
class Readiness:
    """What a module has to say before a project goes live."""

    errors: list[str]
    summary: dict[str, list[str]]
    """Sentences for the signers, by heading."""
    evidence: Sequence[Evidence] = ()


@dataclass(frozen=True)
class ImportedCells:
    """What one row of an imported file holds in a module's fields, by reference."""

    row: int
    record: Record
    cells: Mapping[str, str]


@dataclass(frozen=True)
class TakeOver:
    """How to read the allocations in an imported file."""

    time_zone: str = ""
    """Of the times that have no offset. It may be blank only where the project and the sites concerned are in UTC."""
    order_by: str = ""
    """One of num, time and file. Blank means the first of them that every row has."""
    skip_used: bool | None = None
    """Whether they used rows of the lists in force. None means that nobody has said."""
    check_only: bool = False


@dataclass(frozen=True)
class Taken:
    """What a module did with its cells of an imported file."""

    problems: Sequence[str] = ()
    notes: Sequence[str] = ()
    preview: Mapping[str, Any] | None = None
    """Only in a check. It goes into a job's result, so it must be JSON."""
    looks: Sequence[AuditEvent] = ()
    """Audit entries for what the preview reveals. They are kept although all else in a check is undone."""


class AllocationFields(Protocol):
    """Dictionary fields whose values a module keeps, and shows only to those who may look."""

    def names(self, project: Project) -> frozenset[str]: ...

    def open_names(self, project: Project) -> frozenset[str]:
        """Those of the names that are neither blinded nor concealed, so that branching and filters may use them."""

    def open_values(self, access: Access, record: Record) -> Mapping[str, str]:
        """The values of `open_names`, by reference."""

    def open_values_of(self, access: Access, records: Sequence[Record]) -> Mapping[int, Mapping[str, str]]:
        """`open_values` by record id, for an export's filter."""

    def export(
        self, access: Access, records: Sequence[Record], labels: bool = False
    ) -> Mapping[int, Mapping[str, str]]:
        """Values by record id and reference. With `labels`, a choice may be given as its label."""

    def render(self, access: Access, record: Record, references: Sequence[str]) -> dict[str, str]:
        """Safe HTML for those of a form's references that this person is shown."""

    def take(self, access: Access, rows: Sequence[ImportedCells], *, wanted: TakeOver | None) -> Taken:
        """Stores imported cells if `wanted`, in the import's transaction."""


class RecordState(Protocol):
    """What a module has to say about records in lists and on their pages."""

    def filters(self, project: Project) -> dict[str, Q]:
        """Conditions on records, by their label."""

    def badges(self, project: Project, records: Sequence[Record]) -> Mapping[int, Badge]: ...

    def panel(self, access: Access, record: Record) -> str: ...

    def known_by(self, access: Access, records: Sequence[Record]) -> Mapping[int, Sequence[KnownBy]]:
        """By record id, and only what this person may see."""

    def find(self, access: Access, spellings: Collection[str]) -> Iterable[int]:
        """The ids of the records that are known by one of these, at any site."""

    def resembling(self, access: Access, lookup: str, text: str) -> Q:
        """The condition that a record is known by something, other than a number, for which Django's `lookup` holds."""


class Section(Protocol):
    """A top-level table of the project file."""

    def load(self, project: Project, table: TomlTable) -> None: ...

    def dump(self, project: Project) -> dict[str, Any] | None: ...

    def findings(self, project: Project) -> tuple[list[str], list[str]]:
        """Errors and warnings in the section as it is stored."""

    def change_in_words(self, old: dict[str, Any] | None, new: dict[str, Any]) -> list[str]:
        """For the audit trail, from what `dump` gave before and after."""


class Verifier(Protocol):
    """Follows the audit trail in order, and raises `Mismatch` at the first thing that it does not prove."""

    def see(self, entry: AuditEntry, changes: tuple[RecordValues, RecordValues] | None) -> None: ...

    def catch_up(self) -> None:
        """Makes any checks that it has put off. Called when the walk ends, even at a mismatch: one may be earlier."""

    def finish(self) -> str:
        """Compares what the trail leads to with what is stored. Returns a line for the report."""


History = Mapping[int, Mapping[str, RecordValues]]
"""Every record as the trail has left it so far, by run number and record name."""


@dataclass
class Registry:
    randomizations: Callable[[Project], Sequence[str]] = lambda project: [MAIN]
    """Gives the names of a project's randomizations, the main one first."""
    allocation_fields: list[AllocationFields] = field(default_factory=list)
    record_states: list[RecordState] = field(default_factory=list)
    save_effects: list[Callable[[Access, Record, OpenForm], SaveEffect | None]] = field(default_factory=list)
    sections: dict[str, Section] = field(default_factory=dict)
    verifiers: list[Callable[[Project, History], Verifier]] = field(default_factory=list)
    audit_kinds: dict[str, AuditKind] = field(default_factory=dict)
    timeline_events: dict[str, Callable[[Project, Mapping[str, Any]], TimelineEvent | None]] = field(
        default_factory=dict
    )
    """By kind of audit entry. Each is given an entry's details, and words it for anybody who may read the record."""
    job_sources: list[Callable[[], list[JobKind]]] = field(default_factory=list)
    """Each gives kinds of job. They are called on first use, so that commands need not load any job."""
    proposal_kinds: dict[str, ProposalKind] = field(default_factory=dict)
    live_change_checks: list[Callable[[Project, Schema, Schema], dict[str, list[str]]]] = field(default_factory=list)
    """Each is given a live project's old and new dictionary. It may refuse, and gives what a second person must
    approve, by field."""
    before_go_live_checks: list[Callable[[Project], None]] = field(default_factory=list)
    """Called with no lock held, so that they may ask another server."""
    go_live_checks: list[Callable[[Project], Readiness]] = field(default_factory=list)
    bars_to_randomizing: list[Callable[[Project, Collection[str]], list[str]]] = field(default_factory=list)
    """Each is given usernames, and says why any of them may not randomize in a live trial."""
    restore_steps: list[Callable[[Project], list[str]]] = field(default_factory=list)
    """What people must do before a restored project resumes. Every member reads them."""
    archive_parts: list[Callable[[Access], Iterable[tuple[str, bytes]]]] = field(default_factory=list)
    """Each gives files by name."""
    replayed_references: Callable[[Run], Mapping[str, Collection[str]]] = lambda run: {}
    """Gives, by record name, those whose values a module needs in order to verify the run."""
    used_until: Callable[[Run, str], int] = lambda run, reference: 0
    """Gives the number of the audit entry after which a module needs no new value of that reference."""
    alerts: list[Callable[[Access], Link | None]] = field(default_factory=list)
    """Shown at the top of each of a project's pages."""
    api_actions: dict[str, Callable[[Access, Mapping[str, str]], Mapping[str, Any]]] = field(default_factory=dict)
    """By the API's `action` on `content=record`. Each is given the request's parameters, and returns the answer."""
    downloads: list[Download] = field(default_factory=list)
    pages: list[Page] = field(default_factory=list)
    urlconfs: list[str] = field(default_factory=list)
    """Modules of routes to serve under a project's address. By name, so that commands need not load any page."""
    copied_references: Callable[[Project], Collection[str]] = lambda project: ()
    """Gives those that are copied into a project whose records are kept in REDCap."""
    site_urlconfs: list[str] = field(default_factory=list)
    """The same, for routes that are under no project's address."""
    api_links: list[Callable[[Access], Link | None]] = field(default_factory=list)
    """Shown on the page of API tokens."""
    chores: list[str] = field(default_factory=list)
    """Functions, by dotted name, that each worker runs for ever in a thread of its own."""
    left_out_of_backups: list[str] = field(default_factory=list)
    """Tables, by name."""
    setup_steps: list[Callable[[Access], list[Link]]] = field(default_factory=list)
    demos: list[Callable[[str, Callable[[Project], Access]], None]] = field(default_factory=list)
    """Each makes its demo projects, unless they exist. It is given the actor, and a function that staffs a project and
    returns its statistician's access."""

    @cached_property
    def job_kinds(self) -> dict[str, JobKind]:
        return {kind.name: kind for source in self.job_sources for kind in source()}

    def pages_for(self, access: Access) -> list[tuple[Page, list[Access]]]:
        """In order, each with what `offered` says of it."""
        allowed = sorted((page for page in self.pages if any(map(access.may, page.any_of))), key=lambda it: it.position)
        return [(page, offered) for page in allowed if (offered := self.offered(page, access))]

    def offered(self, what: Page | Download, access: Access) -> list[Access]:
        """This person's access to each randomization that has the page or file; to the main one, if all share it."""
        names = self.randomizations(access.project) if what.per_randomization else [MAIN]
        return [each for each in map(access.about, names) if what.applies(each)]

    def allocation_field_names(self, project: Project) -> frozenset[str]:
        return frozenset(name for module in self.allocation_fields for name in module.names(project))


registry = Registry()
