"""When the module's tabs and alerts appear."""

from django.urls import reverse

from randomization.lists.stock import running_low, unserved
from randomization.models import Schedule, version_in_force
from randomization.models.lists import lists_in_force
from randomization.models.schedules import MOST_SEEDS_FROM_PEOPLE
from trials.access import Access
from trials.extensions import Link
from trials.roles import Permission


def has_design(access: Access) -> bool:
    return access.once(version_in_force) is not None


def uses_lists(access: Access) -> bool:
    version = access.once(version_in_force)
    return version is not None and version.spec.uses_lists


def plans_schedules(access: Access) -> bool:
    """A project with no design yet can still be used to make a schedule, or to allocate clusters."""
    version = access.once(version_in_force)
    return version is None or version.spec.uses_lists or access.project.schedules.exists()


def draws_clusters(access: Access) -> bool:
    version = access.once(version_in_force)
    return version is None or version.spec.by_cluster or access.project.run.scorings.exists()


def wanting_seeds(access: Access) -> list[Schedule]:
    asking = access.project.schedules.filter(asks_for_seeds=True, discarded=False, job=None).order_by("number")
    return [each for each in asking.defer("summary_json") if each.seeds.count() < MOST_SEEDS_FROM_PEOPLE]


def list_alert(access: Access) -> Link | None:
    if not (access.may(Permission.MANAGE_SCHEDULES) and uses_lists(access)):
        return None
    url = reverse("lists", args=[access.project.slug])
    if lists_in_force(access.project.run) is None:
        return Link("See the lists", url, "Nobody can be randomized until a list is in force.")
    said = []
    if unserved(access):
        said.append("Some participants cannot be randomized: their stratum or site has no open list.")
    if running_low(access.project):
        said.append("A list is running low or used up.")
    return Link("See which", url, " ".join(said)) if said else None
