"""When the tab and the alert about chances appear."""

from django.urls import reverse

from randomization.models import Randomization, version_shown
from randomization.simple.chances import Chances, table_in_force
from randomization.simple.reading import strata_without_a_row
from randomization.simple.setting import SIMPLE
from trials.access import Access
from trials.extensions import Link
from trials.roles import Permission


def draws_by_chances(access: Access) -> bool:
    version = version_shown(access)
    return version is not None and version.spec.method == SIMPLE


def ratio_alert(access: Access) -> Link | None:
    """Tells statisticians where the design's ratio has come back into use without their asking."""
    if not (access.may(Permission.SEE_CONCEALED) and draws_by_chances(access)):
        return None
    randomization, version = Randomization.of(access), version_shown(access)
    assert version
    url = reverse("chances", args=[access.address])
    if table := table_in_force(randomization, version):
        if strata_without_a_row(access.project, version.spec, Chances.from_json(table.text)):
            return Link("See which", url, "Some strata have no row of chances, so they get the design's ratio.")
    elif randomization.chance_tables.exists():
        return Link("See the chances", url, "An amendment ended the table of chances, so the design's ratio holds.")
    return None
