"""A factorial entered by hand, and what both verifiers prove of how randomizations relate."""

from unittest import mock

import pytest
from django.utils import timezone

from randomization.conduct import manual
from randomization.conduct.manual import Given
from randomization.kits import supply
from randomization.models import Allocation, Kit
from tests import support
from tests.conduct.support import Trial, inspect
from tests.html import submit
from tests.platform.support import COIN, allocate, arms, make_project, words
from trials.actions.approval import proposals
from trials.errors import Refusal

pytestmark = pytest.mark.django_db
HEPARIN = COIN | {"together_with": "main", "eligibility": '[smoker] = "0"'}


def ask(trial, record, name="main", **entered):
    signer = trial.signer("statistician").about(name)
    return manual.propose(signer, record, **{"at": timezone.now(), "reason": "Power cut"} | entered)


def test_one_form_one_request_and_one_approval_enter_both(tmp_path):
    trial = Trial(make_project(heparin=HEPARIN))
    record, statistician = trial.put(1, smoker="0"), trial.client("statistician")
    answers = {"at": f"{timezone.now():%Y-%m-%dT%H:%M:%S}", "reason": "Power cut", "password": support.PASSWORD}

    form = statistician.get(trial.url(f"randomizations/heparin/records/{record.pk}/manual/"))
    request = words(submit(statistician, form, arm="P", **answers, **{"heparin-arm": "N"}))
    held = allocate(trial.project, "heparin", record)[0].failure.code
    trial.approve(trial.project.proposals.latest("number"))

    assert "It covers main and heparin." in request
    assert "The arm in heparin is No heparin (N)." in request
    assert held == "manual_pending"
    assert (arms(trial.project, "main"), arms(trial.project, "heparin")) == ({"1": "P"}, {"1": "N"})
    assert support.verification(trial.project) is None
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


@pytest.mark.parametrize(("name", "arm", "lacking"), [("main", "A", "heparin"), ("heparin", "H", "main")])
@pytest.mark.parametrize("smoker", ["0", ""])
def test_half_a_factorial_cannot_be_entered(name, arm, lacking, smoker):
    trial = Trial(make_project(heparin=HEPARIN))

    with pytest.raises(Refusal, match=f"The randomization {lacking} is made together with this one"):
        ask(trial, trial.put(1, smoker=smoker), name, arm=arm)


def test_the_ineligible_are_left_out_and_what_a_site_gave_them_all_the_same_can_be_added(tmp_path):
    trial = Trial(make_project(heparin=HEPARIN))
    record = trial.put(1, smoker="1")

    trial.approve(ask(trial, record, arm="A"))
    assert (len(support.entries(trial.project, "left_out")), arms(trial.project, "heparin")) == (1, {})
    trial.approve(ask(trial, record, "heparin", arm="H"))

    assert support.verification(trial.project) is None
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


def test_an_approval_is_refused_if_the_one_left_out_has_become_eligible():
    trial = Trial(make_project(heparin=HEPARIN))
    request = ask(trial, trial.put(1, smoker="1"), arm="A")
    trial.put(1, smoker="0")

    with pytest.raises(Refusal, match="give its arm or kit too"):
        trial.approve(request)


def test_a_further_ones_kit_is_held_and_freed():
    trial = Trial(make_project(heparin=HEPARIN | {"kits": True}))
    pharmacist = trial.access("pharmacist").about("heparin")
    supply.generate_kits(pharmacist, {"H": 2, "N": 2}, lot="L")
    supply.send_kits(pharmacist, trial.project.sites.get(code="north"), counts={"H": 2, "N": 2})
    kit = Kit.objects.first()

    request = ask(trial, trial.put(1, smoker="0"), arm="A", others={"heparin": Given(kit=kit.number)})
    assert Kit.objects.get(pk=kit.pk).state == "held"
    proposals.decline(trial.access("investigator"), request, "Wrong participant")

    assert Kit.objects.get(pk=kit.pk).state == "in_stock"
    assert not Allocation.objects.exists()


def test_a_later_one_is_entered_only_after_the_earlier_and_counts_under_its_blinded_arm():
    later = COIN | {"after": "main", "method": "minimization", "modes": [support.mode("HN", ["arm"])]}
    trial = Trial(make_project(heparin=later))
    record = trial.put(1)

    with pytest.raises(Refusal, match="This comes after the randomization main"):
        ask(trial, record, "heparin", arm="H")
    allocate(trial.project, "main", record)
    trial.approve(ask(trial, record, "heparin", arm="H"))

    assert record.allocations.get(randomization="heparin").used == {}
    assert support.verification(trial.project) is None


@pytest.mark.parametrize(
    ("heparin", "asked", "fault", "said", "archive_says"),
    [
        (HEPARIN, "main", ("group.made_together", ["main"]), "lacks the randomization heparin", "lacks the random"),
        (HEPARIN, "heparin", ("group.made_together", ["heparin"]), "not made together with main", "together with main"),
        (COIN | {"after": "main"}, "heparin", ("group.comes_after", ""), "made before main", "before they had been in"),
        (HEPARIN, "main", ("judge.Judge.rules_out", True), "was eligible for heparin, yet was left out", "Verified."),
    ],
)
def test_the_verifiers_catch_a_program_that_breaks_the_rules(tmp_path, heparin, asked, fault, said, archive_says):
    """The archive's verifier does not work out eligibility."""
    trial = Trial(make_project(heparin=heparin))
    with mock.patch(f"randomization.allocation.{fault[0]}", return_value=fault[1]):
        assert allocate(trial.project, asked, trial.put(1, smoker="0"))[0].failure is None

    assert said in support.verification(trial.project)
    with mock.patch("randomization.allocation.replay.RelationReplay"):
        assert archive_says in inspect(trial.archive(tmp_path))


def test_both_verifiers_catch_a_false_earlier_time(tmp_path):
    later = COIN | {"after": "main", "eligibility": '[first_at] <> ""'}
    trial = Trial(make_project({"time_field": "first_at"}, heparin=later))
    allocate(trial.project, "main", record := trial.put(1))
    with mock.patch("randomization.allocation.earlier.time_as_stored", return_value="1999-01-01 00:00:00"):
        allocate(trial.project, "heparin", record)

    assert "did not read the earlier randomization's true time" in support.verification(trial.project)
    with mock.patch("randomization.allocation.earlier.AsRead.has_true_times"):
        assert "The first_at of 1 is not the true time" in inspect(trial.archive(tmp_path))
