from dataclasses import replace

import pytest
from django.core.exceptions import PermissionDenied

from randomization.kits.replacing import replace_kit
from tests import support
from tests.conduct.support import Trial, current_kit, inspect
from tests.html import submit, text
from tests.support import FIELDS
from trials.actions.capture.consent import record_withdrawal
from trials.actions.capture.erasure import erase_identifiers
from trials.dictionary.fields import FieldSpec
from trials.errors import Refusal
from trials.models import Record


def withdraw(trial, record, **more):
    record_withdrawal(trial.access("investigator"), record, **{"reason": "Their wish"} | more)


def test_it_is_recorded_with_no_identifier_to_erase_and_can_be_taken_back(db):
    trial = Trial.of(fields=[replace(each, identifier=False) for each in FIELDS])
    record, doctor = trial.put(1), trial.client("investigator")
    opened = doctor.get(trial.url("withdraw/", record))

    page = text(submit(doctor, opened, reason="Their wish"))

    assert "Consent withdrawn" in page
    assert "erase" not in page.lower()
    assert trial.url("randomize/", record) not in page
    assert "has already withdrawn consent" in text(submit(doctor, opened, reason="A second click"))
    assert support.allocate(trial.project, record)[0].failure.code == "consent_withdrawn"
    assert support.command("randomize", "trial", "--all", "--json")[0] == ""
    assert support.verification(trial.project) is None

    page = text(submit(doctor, doctor.get(trial.url("withdraw/", record)), reason="The wrong participant"))

    assert "Withdrawal of consent taken back" in page
    assert support.allocate(trial.project, record)[0].number == 1
    assert support.verification(trial.project) is None


def test_it_shows_wherever_the_participant_does(kit_trial, tmp_path):
    trial = kit_trial
    trial.stock(A=3, P=3)
    record, _ = trial.enroll(2)
    kit = current_kit(record)
    places = {
        "investigator": [
            *(trial.url(path, record) for path in ("", "forms/baseline/", "randomize/", "break-code/", "in-error/")),
            *map(trial.url, ["records/", f"records/?q={kit}"]),
        ],
        "pharmacist": map(trial.url, ["allocations/", f"allocations/?q={kit}", f"kits/?q={kit}"]),
        "statistician": [trial.url("allocations/1/"), trial.url(f"audit/?record={record.name}&kind=record_added")],
    }
    urls = [(trial.client(who), url) for who, each in places.items() for url in each]

    def marked():
        pages = {url: text(client.get(url)).replace("<option>Consent withdrawn", "") for client, url in urls}
        return [url for url, page in pages.items() if ">Consent withdrawn" in page or ">Withdrawn</dd>" in page]

    assert marked() == []
    withdraw(trial, record)

    assert marked() == [url for _, url in urls]
    assert text(trial.client("monitor").get(trial.url("records/?show=Consent+withdrawn"))).count("record-name") == 1
    assert [row["consent_withdrawn"] for row in support.exported("export_allocations", "trial")] == ["1", ""]
    assert trial.url("replace-kit/", record) not in text(trial.client("pharmacist").get(trial.url("allocations/")))
    with pytest.raises(Refusal, match="has withdrawn consent"):
        replace_kit(trial.access("pharmacist"), record, current=kit, reason="Dropped")
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


def test_only_an_investigator_or_data_manager_of_the_site_records_it(trial):
    record = trial.put(1)

    for who in ("site_staff", trial.at_site("investigator", "south")):
        with pytest.raises(PermissionDenied):
            record_withdrawal(trial.access(who), record, reason="Their wish")


def test_its_reason_cannot_repeat_an_identifier(trial):
    with pytest.raises(Refusal, match='"Quixote" is in an identifier'):
        withdraw(trial, trial.put(1, initials="Jane Quixote"), reason="Ms Quixote phoned")


def test_it_can_be_recorded_in_a_locked_trial_but_not_taken_back(trial):
    record = trial.put(1)
    trial.set_status("locked")

    withdraw(trial, record)

    with pytest.raises(Refusal, match="locked"):
        withdraw(trial, record, withdrawn=False)


def test_an_erasure_is_a_withdrawal_that_stands(trial):
    record = trial.put(1, initials="AB")

    erase_identifiers(trial.signer("investigator"), record, reason="Their wish")

    with pytest.raises(Refusal, match="their withdrawal stands"):
        withdraw(trial, record, withdrawn=False)


def test_verify_catches_a_withdrawal_that_was_undone_outside_the_trail(trial):
    withdraw(trial, trial.put(1))

    Record.objects.update(withdrawn=False)

    assert "its consent is not what the audit trail says" in support.verification(trial.project)


def test_a_complete_form_can_still_be_saved_after_an_erasure(db):
    contact = FieldSpec(
        "contact", "baseline", type="checkbox", choices_or_formula="1, Post | 2, Phone", identifier=True
    )
    fields = [replace(each, required=each.name in ("initials", "sex")) for each in FIELDS]
    trial = Trial.of(fields=[*fields[:2], replace(contact, required=True), *fields[2:]])
    record, staff = trial.put(1, initials="AB", contact___1=1, baseline_complete=2), trial.client("site_staff")
    erase_identifiers(trial.signer("investigator"), record, reason="Their wish")
    form = staff.get(trial.url("forms/baseline/", record))

    assert "Your answers have been saved" in text(submit(staff, form, age="50"))

    assert text(form).count("Erased") == 2
    assert support.held(record).items() >= {"age": "50", "baseline_complete": "2"}.items()
    form = staff.get(trial.url("forms/baseline/", record))
    assert "needed before the form can be marked Complete" in text(submit(staff, form, sex=""))


def test_an_erasure_brings_up_no_question_that_holds_back_a_complete_form(db):
    guardian = FieldSpec("guardian", "baseline", required=True, branching="[band] = 1")
    why = FieldSpec("why_no_initials", "baseline", required=True, branching="[initials] = ''")
    pension = FieldSpec("pension", "baseline", branching="[band] = 2")
    fields = [replace(each, identifier=each.name in ("initials", "age")) for each in FIELDS]
    trial = Trial.of(fields=[*fields[:4], guardian, why, pension, *fields[4:]])
    record, staff = trial.put(1, initials="AB", age=70, baseline_complete=2), trial.client("site_staff")
    erase_identifiers(trial.signer("investigator"), record, reason="Their wish")

    saved = submit(staff, staff.get(trial.url("forms/baseline/", record)), pension="State")

    assert "Your answers have been saved" in text(saved)
    assert support.held(record).items() >= {"band": "2", "pension": "State", "baseline_complete": "2"}.items()


def test_a_page_that_has_nothing_left_to_do_offers_no_button(trial):
    record, doctor = trial.put(1, initials="AB", comment="Toboso"), trial.client("investigator")
    erase_identifiers(trial.signer("investigator"), record, reason="Their wish")

    for path, why in {"erase/": "already been erased", "withdraw/": "their withdrawal stands"}.items():
        page = text(doctor.get(trial.url(path, record)))
        assert why in page
        assert 'name="reason"' not in page
        assert trial.url(path, record) not in text(doctor.get(trial.url("", record)))

    support.make_project(fields=[replace(each, identifier=each.name in ("initials", "comment")) for each in FIELDS])
    assert trial.url("erase/", record) in text(doctor.get(trial.url("", record)))


def test_whoever_approves_a_manual_allocation_is_told_of_a_withdrawal(trial):
    record = trial.put(1)
    request, doctor = trial.ask_for_manual(record, arm="A"), trial.client("investigator")
    assert "Consent withdrawn" not in text(doctor.get(request.url))

    withdraw(trial, record)

    assert "Consent withdrawn" in text(doctor.get(request.url))
