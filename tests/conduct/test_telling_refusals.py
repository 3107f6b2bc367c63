"""Whether a blinded person's step is refused must never depend on an arm."""

import pytest

from randomization.clusters import blocks
from randomization.design.freezing import live_allocator
from randomization.kits import supply
from randomization.kits.replacing import replace_kit
from randomization.models import Allocation, Kit, Randomization
from tests import support
from tests.clusters.web import cluster_project, scored_block
from tests.conduct.support import Trial, arm_of
from tests.support import mode
from trials.actions.approval import proposals
from trials.actions.capture.records import move_record
from trials.errors import Refusal

MODES = {"mode_field": "cohort", "modes": [mode("AP", value="adult"), mode("AC", value="child")]}


def outcome(step):
    try:
        step()
    except Refusal as refusal:
        return str(refusal)
    return "done"


def cluster_trial(**design):
    trial = Trial(cluster_project(**design))
    statistician = trial.access("statistician")
    blocks.draw(statistician, scored_block(statistician, 0, 8), acknowledged=True)
    return trial


def test_a_manual_allocation_with_no_kit_tells_a_data_manager_nothing_of_a_clusters_arm(db):
    trial = cluster_trial()
    records = [trial.put(site, f"P{site}") for site in range(8)]

    (said,) = {outcome(lambda each=each: trial.ask_for_manual(each, "data_manager")) for each in records}

    assert "a statistician enters the arm" in said


@pytest.mark.parametrize("arm", "AP")
def test_once_the_mode_has_changed_only_a_statistician_can_approve(db, arm):
    trial = Trial.of(**MODES)
    request = trial.ask_for_manual(trial.put(1, cohort="adult"), arm=arm)
    trial.put(1, cohort="child")

    assert "Only a statistician" in outcome(lambda: trial.approve(request))


def test_a_data_manager_can_name_a_kit_of_any_arm_and_a_statistician_judges_it(db):
    trial = Trial.of(kits=True, **MODES)
    trial.stock(A=1, P=1, C=1)
    requests = {
        kit.arm: trial.ask_for_manual(trial.put(kit.number, cohort="child"), "data_manager", kit=kit.number)
        for kit in Kit.objects.all()
    }

    assert len({outcome(lambda each=each: trial.approve(each)) for each in requests.values()}) == 1
    assert "not one that this participant can have" in outcome(lambda: trial.approve(requests["P"], "statistician"))
    trial.approve(requests["C"], "statistician")
    assert Allocation.objects.get().arm == "C"


def test_a_pharmacists_refused_replacement_is_not_in_the_trail_that_monitors_read(kit_trial):
    kit_trial.stock(A=1, P=1)
    given = kit_trial.randomize(1)

    with pytest.raises(Refusal, match="No kit can be given"):
        replace_kit(kit_trial.access("pharmacist"), given.record, current=given.kit, reason="Dropped")

    assert not support.entries(kit_trial.project, "kit_refused")


def test_a_replacement_after_a_move_does_not_tell_whether_two_clusters_share_an_arm(db):
    trial = cluster_trial(kits=True)
    sites = [f"P{at}" for at in range(8)]
    for site in sites:
        trial.put(site, site)
        trial.stock(site, A=3, P=3)
    given = [trial.randomize(site, site) for site in sites]
    foreign = Kit.objects.filter(site__code="P0", state="in_stock").exclude(arm=arm_of(given[0].record))
    supply.withdraw_kits(trial.access("pharmacist"), [kit.number for kit in foreign], reason="Not this site's")

    def replace_at_the_first_site(each):
        move_record(trial.access("data_manager"), each.record, site=given[0].record.site, reason="Moved house")
        return outcome(lambda: replace_kit(trial.access("site_staff"), each.record, current=each.kit, reason="Lost"))

    assert len(set(map(replace_at_the_first_site, given[1:]))) == 1
    assert replace_at_the_first_site(given[0]) == "done"


def test_moving_a_participant_whose_manual_allocation_waits_compares_no_clusters(db):
    trial = Trial(cluster_project())
    statistician = trial.access("statistician")
    blocks.draw(statistician, scored_block(statistician, 0, 12), acknowledged=True)
    (arm,) = live_allocator(Randomization(trial.project)).arms_for(None, "P0")
    request, said = trial.ask_for_manual(trial.put("x", "P0"), arm=arm), set()

    for site in range(1, 12):
        trial.put("x", f"P{site}")
        with pytest.raises(Refusal) as refused:
            proposals.approve(support.signer(trial.project, "data_manager"), request)
        said.add(str(refused.value))

    (words,) = said
    assert "has moved site" in words
