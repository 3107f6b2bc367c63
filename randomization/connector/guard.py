"""What every way of randomizing asks of the connector, in a project whose records are kept in REDCap."""

from collections.abc import Collection, Sequence

from django.db.models import Q, QuerySet

from randomization.allocation.screening import Code, Failure
from randomization.connector import checking, copying
from randomization.connector.bridge import NAMES_PER_REQUEST, Bridge
from randomization.connector.errors import RedcapError
from randomization.connector.findings import Finding
from randomization.connector.fitting import NOT_IN_PRODUCTION, TEST_IN_PRODUCTION
from randomization.connector.watching import follow_designs
from randomization.models import Randomization, RedcapConnection, RedcapRecord, names_of
from trials.models import Project, Record, Run
from trials.models.records import chunks

EARLIER_ALLOCATIONS = (
    "REDCap holds earlier allocations, which a live trial can take over only before its own first. A statistician "
    "takes them over, or a data manager says that they are not this trial's."
)


def read_afresh(project: Project, names: Sequence[str], what: str = "randomized") -> None:
    """Call it before taking the project's lock. It refuses if REDCap cannot be read."""
    if not (project.kept_in_redcap and names):
        return
    try:
        bridge = Bridge.of(project)
        checking.check_set_up(bridge, unless_within=checking.BEFORE_RANDOMIZING)
        follow_designs(bridge)
        for some in chunks(names, NAMES_PER_REQUEST):
            copying.copy_afresh(bridge, some)
    except RedcapError as error:
        raise RedcapError(f"Nobody is {what} on values that may be out of date.", [str(error)]) from None


def set_aside(project: Project, lead: str) -> QuerySet[RedcapRecord, str]:
    """The names that a batch passes over: those that have gone, and those that a data manager chose to leave out."""
    left_out = Q(acknowledged__icontains=f'"{Finding.HELD.about(lead)}"')
    return project.run.redcap_records.filter(Q(gone_at__isnull=False) | left_out).values_list("name", flat=True)


def obstacles(project: Project, connection: RedcapConnection, names: Collection[str] = ()) -> list[str]:
    """Why nobody at all can be randomized by the named randomizations or, with no names, by one of the project's."""
    found = [*connection.problems, *connection.stopping_differences]
    if project.run.is_live:
        if not connection.in_production and NOT_IN_PRODUCTION not in found:
            found.append(NOT_IN_PRODUCTION)
        if _awaits_earlier_allocations(project, names or names_of(project)):
            found.append(EARLIER_ALLOCATIONS)
    elif connection.in_production:
        found.append(TEST_IN_PRODUCTION)
    return found


class Guard:
    """The connector's reasons to refuse. The caller holds the project's lock."""

    def __init__(self, project: Project, names: Collection[str]) -> None:
        self._run = project.run
        self._is_unfit = bool(obstacles(project, RedcapConnection.objects.get(project=project), names))

    def obstacle(self, record: Record) -> Failure | None:
        if (state := _still_in_redcap(self._run, record)) is None:
            return Failure(Code.NOT_IN_REDCAP)
        if state.was_randomized_elsewhere:
            return Failure(Code.RANDOMIZED_IN_REDCAP)
        if Finding.RENAMED.among(state.findings):
            return Failure(Code.LIKELY_RENAMED)
        if self._is_unfit:
            return Failure(Code.REDCAP_UNFIT)
        if unreadable := Finding.UNREADABLE.among(state.findings):
            return Failure(Code.VALUE_UNUSABLE, unreadable[0])
        return None


def obstacle_to_dispensing(project: Project, record: Record, used: Collection[str]) -> Failure | None:
    """For a participant who is randomized, and has just been read afresh. `used` are the references that decide."""
    connection = RedcapConnection.objects.get(project=project)
    if (state := _still_in_redcap(project.run, record)) is None:
        return Failure(Code.NOT_IN_REDCAP)
    if connection.problems or connection.stopping_differences:
        return Failure(Code.REDCAP_UNFIT)
    unreadable = [each for each in Finding.UNREADABLE.among(state.findings) if each in used]
    return Failure(Code.VALUE_UNUSABLE, unreadable[0]) if unreadable else None


def _still_in_redcap(run: Run, record: Record) -> RedcapRecord | None:
    """None if REDCap has no record of this name, or one that may be somebody else."""
    state = run.redcap_records.filter(name=record.name, gone_at=None).first()
    return state if state and not Finding.REPLACED.among(state.findings) else None


def _awaits_earlier_allocations(project: Project, names: Collection[str]) -> bool:
    unstarted = {name for name in names if not Randomization(project, name).allocations.exists()}
    troubled = project.run.redcap_records.filter(awaits_takeover=True).only("findings", "acknowledged")
    return bool(unstarted) and any(
        unstarted.intersection(Finding.EARLIER_ALLOCATION.among(each.open_findings)) for each in troubled
    )
