from datetime import timedelta
from unittest import mock

import pytest
from django.core.exceptions import PermissionDenied
from django.utils import timezone

from randomization.conduct.code_breaks import break_code
from randomization.conduct.error_flags import flag_in_error
from randomization.models import Allocation
from tests import support
from tests.conduct.support import Trial, arm_of
from tests.html import submit, text
from tests.support import PASSWORD, command, exported, mode
from trials.actions.approval import proposals
from trials.errors import Refusal
from trials.mail import deliver
from trials.models.mail import Letter

LABELS = {"A": "Aspirin", "P": "Placebo"}


def test_a_value_that_was_used_is_corrected_only_with_a_reason_and_both_values_show(trial):
    record = trial.randomize(1).record
    arm = arm_of(record)

    with pytest.raises(Refusal, match="give a reason"):
        trial.put(1, sex="M")
    trial.put(1, age=40)
    trial.correct(record, sex="M")

    (row,) = exported("export_allocations", "trial", "--unblinded")
    assert (row["sex"], row["sex_now"], row["allocation"]) == ("F", "M", arm)
    assert "Randomized as Female; now Male" in text(trial.client("site_staff").get(trial.url("", record)))
    assert support.verification(trial.project) is None


def test_the_form_asks_for_the_reason_and_keeps_what_was_typed(trial):
    record, staff = trial.randomize(1).record, trial.client("site_staff")

    refused = submit(staff, staff.get(record.form_url(trial.project, "", "baseline")), sex="M", comment="Seen again")
    assert "give a reason" in text(refused)
    submit(staff, refused, **{"change-reason": "Ticked the wrong box"})

    assert support.held(record).items() >= {"sex": "M", "comment": "Seen again"}.items()


def test_an_error_is_flagged_and_its_number_never_reissued(trial):
    record, investigator = trial.randomize(1).record, trial.client("investigator")
    page = investigator.get(trial.url("in-error/", record))

    submit(investigator, page, reason="Randomized twice")
    assert "already flagged" in text(submit(investigator, page, reason="Clicked twice"))

    assert trial.randomize(2).number == 2
    assert support.allocate(trial.project, record)[0].failure.code == "already_randomized"
    rows = exported("export_allocations", "trial", "--unblinded")
    assert [(row["status"], row["status_reason"]) for row in rows] == [("in_error", "Randomized twice"), ("valid", "")]
    with pytest.raises(PermissionDenied):
        flag_in_error(trial.access("site_staff"), record, reason="Mine", in_error=False)
    submit(investigator, investigator.get(trial.url("in-error/", record)), reason="It was the other one")
    assert exported("export_allocations", "trial")[0]["status"] == "valid"
    assert support.verification(trial.project) is None


@pytest.fixture
def watchful(db):
    trial = Trial.of(duplicate_fields=["initials", "age"])
    trial.randomize(1, initials="É. M.", age=40)
    return trial


def test_a_likely_duplicate_is_refused_until_somebody_vouches_for_it(watchful):
    assert watchful.randomize(2, initials="em", age=41).number == 2
    assert watchful.randomize(3, age=40).number == 3
    twin = watchful.put(4, "south", initials="em", age=40)
    assert "likely_duplicate" in command("randomize", "trial", "4")[0]

    assert "participant 1</a>" in text(watchful.client("site_staff").get(watchful.url("randomize/", twin)))
    elsewhere = watchful.client(watchful.at_site("site_staff", "south"))
    page = elsewhere.get(watchful.url("randomize/", twin))
    assert "a participant at another site" in text(page)
    assert "may already be in the trial" in text(submit(elsewhere, page))
    assert "Participant 4 is randomized" in text(submit(elsewhere, page, another_person="on"))
    assert [each.record for each in support.entries(watchful.project, "duplicate_dismissed")] == ["4"]
    assert support.verification(watchful.project) is None


def test_a_duplicate_is_found_within_a_batch_and_after_a_correction(watchful):
    twins = [watchful.put(name, initials="ZZ", age=9) for name in (2, 3)]
    assert [each.number for each in support.allocate(watchful.project, *twins)] == [2, None]

    watchful.correct(twins[0], age=10)

    assert watchful.randomize(4, initials="ZZ", age=10).failure.code == "likely_duplicate"
    assert command("randomize", "trial", "3")[1] is command("randomize", "trial", "4", "--allow-duplicates")[1] is None


def test_a_trial_that_randomizes_on_submission_can_dismiss_the_warning_only_after_one(db):
    trial = Trial.of(duplicate_fields=["age"], on_submit="randomization", on_submit_status="any")
    trial.randomize(1, age=40)
    twin, staff = trial.put(2, age=40), trial.client("site_staff")
    assert staff.post(trial.url("randomize/", twin), {"another_person": "on"}).status_code == 409

    warning = submit(staff, staff.get(twin.form_url(trial.project, "", "randomization")))
    submit(staff, warning, another_person="on")

    assert Allocation.objects.get(record=twin).source == "submit"


def test_a_manual_allocation_keeps_its_true_time_and_counts_in_later_totals(trial):
    record, statistician = trial.put(1, "south"), trial.client("statistician")
    tokyo = timezone.now().astimezone(trial.project.zone(record.site)).replace(second=0, microsecond=0)
    page = statistician.get(trial.url("manual/", record))
    submit(statistician, page, at=f"{tokyo:%Y-%m-%dT%H:%M}", arm="P", reason="Power cut", password=PASSWORD)
    request = trial.project.proposals.latest("number")

    assert support.allocate(trial.project, record)[0].failure.code == "manual_pending"
    assert "Placebo" in text(statistician.get(request.url))
    assert "Placebo" not in text(trial.client("investigator").get(request.url))
    with pytest.raises(Refusal, match="a second person"):
        trial.approve(request, by="statistician")
    trial.approve(request)

    allocation = Allocation.objects.get()
    assert (allocation.source, allocation.arm, allocation.randomized_at) == ("manual", "P", tokyo)
    later = trial.randomize(2).record
    assert support.diagnostics_of(later)["minim_totals"]["base"] == {"A": 0, "P": 1}
    assert "1 replayed, with the same result; 1 manual" in command("verify", "trial")[0]


@pytest.mark.parametrize(
    ("entered", "named"),
    [
        ({"arm": "C"}, "arms that this participant can have: A, P"),
        ({"arm": "A", "by": "data_manager"}, "a statistician enters the arm"),
        ({"arm": "A", "at": timezone.now() + timedelta(days=1)}, "in the future"),
        ({"arm": "A", "at": timezone.now() - timedelta(days=1)}, "before the trial went live"),
        ({"arm": "A", "reason": " "}, "Give a reason"),
    ],
)
def test_a_manual_allocation_is_refused(db, entered, named):
    trial = Trial.of(mode_field="cohort", modes=[mode("AP", value="adult"), mode("AC", value="child")])

    with pytest.raises(Refusal, match=named):
        trial.ask_for_manual(trial.put(1, cohort="adult"), **entered)


def test_a_declined_manual_allocation_frees_the_participant_and_an_open_one_stops_the_lock(trial):
    record = trial.put(1)
    request = trial.ask_for_manual(record, arm="A")
    with pytest.raises(Refusal, match="is not decided"):
        trial.set_status("locked")

    proposals.decline(trial.access("investigator"), request, "Wrong participant")

    assert support.allocate(trial.project, record)[0].number == 1


def test_a_code_break_shows_one_arm_to_one_person_and_tells_others_without_it(trial, sent):
    record, other = trial.enroll(2)
    investigator, colleague = trial.client("investigator"), trial.client(trial.at_site("investigator", "north"))
    page, label = investigator.get(trial.url("break-code/", record)), LABELS[arm_of(record)]
    trial.set_status("locked")
    assert label not in text(submit(investigator, page, reason="Bleeding", password="wrong"))

    mail = sent(lambda: submit(investigator, page, reason="Bleeding", password=PASSWORD))

    assert label in text(investigator.get(trial.url("break-code/", record)))
    blind = [
        investigator.get(trial.url("", record)),
        investigator.get(trial.url("break-code/", other)),
        colleague.get(trial.url("break-code/", record)),
    ]
    assert set(mail) == {"investigator", "pharmacist", "data_manager", "statistician", "monitor"}
    assert not any(each in said for said in [*map(text, blind), *mail.values()] for each in LABELS.values())
    assert [bool(row["code_broken_at"]) for row in exported("export_allocations", "trial")] == [True, False]
    assert "Code breaks: 1" in command("verify", "trial")[0]


def test_only_an_investigator_at_the_site_breaks_a_code(trial):
    record = trial.randomize(1).record

    for name in ("site_staff", "data_manager", "designer", trial.at_site("investigator", "south")):
        with pytest.raises(PermissionDenied):
            break_code(trial.signer(name), record, reason="Curious")


def test_a_notification_carries_a_hash_that_verify_accepts(trial, sent):
    mail = sent(lambda: trial.randomize(1))

    assert set(mail) == {"investigator", "pharmacist", "data_manager"}
    (head,) = [word for word in mail["investigator"].split() if len(word) == 64]
    assert "nothing up to it has been rewritten" in command("verify", "trial", "--head", head)[0]


def test_a_mail_failure_undoes_nothing_and_the_mail_goes_later(trial, sent, mailoutbox):
    with mock.patch("django.core.mail.EmailMessage.send", side_effect=OSError):
        assert sent(lambda: trial.randomize(1)) == {}
    assert Allocation.objects.count() == 1

    Letter.objects.update(due_at=timezone.now())
    deliver()

    assert (len(mailoutbox), Letter.objects.count()) == (3, 0)
