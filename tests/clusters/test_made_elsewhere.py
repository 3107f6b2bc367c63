"""An imported or manual allocation has its site's arm, and no later draw can contradict it."""

import pytest

from randomization.clusters import blocks
from randomization.clusters.server import drawn_sites
from randomization.models import Allocation, Randomization
from tests import support
from tests.clusters.web import cluster_project, scored_block
from tests.conduct.support import Trial
from trials.errors import Refusal

pytestmark = pytest.mark.django_db


@pytest.fixture
def trial():
    return Trial(cluster_project())


def draw(trial):
    statistician = trial.access("statistician")
    blocks.draw(statistician, scored_block(statistician, 0, 8), acknowledged=True)


def take_over(trial, site, arms):
    rows = [{"record_id": at, support.SITE: site, "arm": arm} for at, arm in enumerate(arms)]
    support.import_rows(trial.project, rows, with_allocations=True)


def test_an_imported_arm_must_be_the_one_that_the_site_drew(trial):
    draw(trial)
    drawn, other = "AP" if drawn_sites(Randomization(trial.project))["p0"].arm == 0 else "PA"

    with pytest.raises(Refusal, match="Row 2, column arm: it is not the arm of the site P0"):
        take_over(trial, "P0", other)
    take_over(trial, "P0", drawn)

    assert list(Allocation.objects.values_list("arm", flat=True)) == [drawn]


def test_a_site_that_was_allocated_elsewhere_has_one_arm_and_is_not_drawn_again(trial):
    with pytest.raises(Refusal, match="Row 4, column arm: it is not the arm of the site P3"):
        take_over(trial, "P3", "AAP")
    take_over(trial, "P3", "AAA")

    with pytest.raises(Refusal, match=r"could give them another arm: P3\."):
        draw(trial)


def test_a_manual_allocation_waits_for_its_sites_draw(trial):
    record = trial.put(1, "P0")
    with pytest.raises(Refusal, match="has not been given its arm yet"):
        trial.ask_for_manual(record, arm="A")

    draw(trial)
    arm = "AP"[drawn_sites(Randomization(trial.project))["p0"].arm]
    trial.approve(trial.ask_for_manual(record, arm=arm))

    assert Allocation.objects.get().arm == arm
