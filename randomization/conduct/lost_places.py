"""An allocation that a list made and a restore has lost takes its place in the list again.

Its arm is compared with the list when a statistician enters it. An approval compares only the place, which depends on
no arm: a blinded approver could otherwise learn who shares one, by trying requests in another order.
"""

from collections.abc import Sequence

from randomization.allocation.result import Result
from randomization.allocation.screening import Failure, screen
from randomization.design.freezing import required_version
from randomization.lists.server import ListServer
from randomization.models.lists import lists_in_force
from trials.dictionary.record import RecordValues
from trials.models import Project


def last_result(
    project: Project, entrants: Sequence[RecordValues], key: bytes, number: int
) -> tuple[Result, dict[str, str]] | None:
    """What the lists give the last of these, with the values used, once the others have had their places."""
    version = required_version(project)
    server, found = ListServer(project.run, version), None
    for values in entrants if version.spec.uses_lists else []:
        candidate, found = screen(version.spec, values, server.factors), None
        if not isinstance(candidate, Failure) and not server.obstacle(candidate):
            found = server.allocate(candidate, values, key, number), candidate.inputs
    return found


def place_of(project: Project, result: Result) -> str:
    lists = lists_in_force(project.run)
    return f"{lists and lists.number} {result.list_key} {result.list_position}"
