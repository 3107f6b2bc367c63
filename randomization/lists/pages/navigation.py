"""When the lists' tabs and alerts appear."""

from django.urls import reverse

from randomization.lists.settings import uses_lists
from randomization.lists.stock import repeats_imported_ids, running_low, unserved
from randomization.lists.stored import lists_in_force
from randomization.models import Randomization, Schedule, version_shown
from randomization.models.schedules import MOST_SEEDS_FROM_PEOPLE
from trials.access import Access
from trials.extensions import Link
from trials.roles import Permission

_ASKING = Schedule.objects.filter(asks_for_seeds=True, discarded=False, job=None).order_by("number").only("pk")


def serves_lists(access: Access) -> bool:
    version = version_shown(access)
    return version is not None and uses_lists(version.spec)


def plans_schedules(access: Access) -> bool:
    """A project with no design yet can still be used to make a schedule."""
    version = version_shown(access)
    return version is None or uses_lists(version.spec) or Randomization.of(access).schedules.exists()


def wanting_seeds(access: Access) -> list[Schedule]:
    """With only their ids loaded, since every page asks."""
    asking = _ASKING.filter(project=access.project.pk)
    return [each for each in asking if each.seeds.count() < MOST_SEEDS_FROM_PEOPLE]


def step_to_a_test_list(access: Access) -> Link | None:
    if lists_in_force(Randomization.of(access)):
        return None
    url = reverse("short_form", args=[access.address]) if access.may(Permission.MANAGE_SCHEDULES) else ""
    return Link("Generate a test schedule", url, "Nobody can be randomized until a statistician puts one in force.")


def list_alert(access: Access) -> Link | None:
    if not (access.may(Permission.MANAGE_SCHEDULES) and serves_lists(access)):
        return None
    randomization, url = Randomization.of(access), reverse("lists", args=[access.address])
    if lists_in_force(randomization) is None:
        return Link("See the lists", url, "Nobody can be randomized until a list is in force.")
    said = []
    if unserved(access):
        said.append("Some participants cannot be randomized: their stratum or site has no open list.")
    if repeats_imported_ids(randomization):
        said.append("Imported participants hold numbers of a list. Put it in force again, and skip the used rows.")
    if running_low(randomization):
        said.append("A list is running low or used up.")
    return Link("See which", url, " ".join(said)) if said else None
