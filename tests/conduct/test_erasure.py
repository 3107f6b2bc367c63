import re
from dataclasses import replace

import pytest
from django.apps import apps

from randomization.models import Likeness
from tests import support
from tests.conduct.support import Trial, inspect
from tests.html import text
from tests.support import FIELDS, SITE, command
from trials.actions.capture.erasure import erase_identifiers
from trials.actions.importing.import_records import ImportOptions, start_import
from trials.audit import chain
from trials.dictionary.fields import FieldSpec
from trials.errors import Refusal


def still_stored(*names):
    stored = str([list(model.objects.values_list()) for model in apps.get_models()])
    return [name for name in names if name in stored]


def erase(trial, record, reason="Consent withdrawn"):
    erase_identifiers(trial.signer("investigator"), record, reason=reason)


def test_an_erased_identifier_is_in_no_table_and_the_trail_still_verifies(db):
    trial = Trial.of(eligibility="[initials] <> ''", duplicate_fields=["initials"])
    record = trial.randomize(1, initials="QXFIRST").record
    trial.correct(record, initials="QXSECOND")
    trial.randomize(2, initials="QXOTHER")
    head = chain.head(trial.project.pk)[1]

    erase(trial, record)

    assert still_stored("QXFIRST", "QXSECOND", "QXOTHER") == ["QXOTHER"]
    assert trial.project.run.likenesses.count() == 1
    assert command("verify", "trial", "--head", head)[1] is None
    with pytest.raises(Refusal, match="must stay blank"):
        trial.put(1, initials="QXFIRST")


def test_an_identifier_in_a_repeating_row_is_imported_and_erased_like_any_other(db):
    trial = Trial.of()
    record = trial.randomize(1).record
    repeat = {"record_id": "1", "redcap_repeat_instrument": "baseline", "redcap_repeat_instance": 1}
    support.import_rows(trial.project, [repeat | {"initials": "QXREPEAT"}], reason="A second visit")
    assert "QXREPEAT" in command("export_records", "trial")[0]
    assert "QXREPEAT" not in command("export_records", "trial", "--no-identifiers")[0]

    erase(trial, record)

    assert still_stored("QXREPEAT") == []
    assert support.verification(trial.project) is None
    with pytest.raises(Refusal, match="must stay blank"):
        support.import_rows(trial.project, [repeat | {"initials": "QXAGAIN"}], reason="A second visit")


def test_a_rehearsal_with_the_same_person_is_erased_under_any_record_name(db, tmp_path):
    project = support.make_project(eligibility="[initials] <> ''", duplicate_fields=["initials"])
    for name, initials in {"1": "QXMISSPELT", "old 1": "QXFIRST", "2": "QXOTHER"}.items():
        support.put(project, name, sex="F", initials=initials)
    support.allocate_all(project)
    trial = Trial(project)
    record = trial.randomize(1, initials="QXFIRST").record

    erase(trial, record)

    assert still_stored("QXFIRST", "QXMISSPELT", "QXOTHER") == ["QXOTHER"]
    assert not Likeness.objects.exists()
    assert "1 worked out again" in inspect(trial.archive(tmp_path))


def test_a_rehearsal_still_verifies_after_its_identifiers_were_dropped_or_unmarked(db):
    phone = FieldSpec("phone", "randomization", identifier=True)
    project = support.make_project(fields=[*FIELDS, phone])
    support.allocate(project, support.put(project, "1", sex="F", initials="QXKEPT", phone="QXPHONE"))
    trial = Trial(project)
    fields = [replace(each, identifier=each.name == "comment") for each in FIELDS]
    trial.amend(fields=fields, modes=[support.mode(variables=["initials"])])

    erase(trial, trial.randomize(1, initials="AB", comment="QXNEW").record)

    assert still_stored("QXKEPT", "QXPHONE", "QXNEW") == ["QXKEPT"]
    assert support.verification(project) is None


def test_uploads_and_their_messages_go_and_their_pages_still_open(trial):
    rows = [{"record_id": "1", SITE: "north", "initials": "QXFIRST"}]
    uploads = [(rows, True), ([rows[0] | {"age": "QXFIRST"}], False), (rows, False)]
    jobs = [
        start_import(trial.access("data_manager"), support.as_csv(rows), "a.csv", ImportOptions(check_only=check_only))
        for rows, check_only in uploads
    ]
    support.run_jobs()
    client = trial.client("data_manager")
    assert "QXFIRST" in text(client.get(jobs[1].url))

    erase(trial, trial.project.run.records.get())

    assert still_stored("QXFIRST") == []
    assert [client.get(job.url).status_code for job in jobs] == [200] * 3


def test_the_reason_cannot_repeat_an_identifier(trial):
    record = trial.put(1, initials="Jane Quixote")

    with pytest.raises(Refusal, match='"Quixote" is in an identifier'):
        erase(trial, record, "Ms QUIXOTE withdrew")

    erase(trial, record, "Janet, her daughter, phoned")
    assert still_stored("Quixote", "QUIXOTE") == []


def test_the_page_lists_all_that_an_erasure_cannot_reach(db):
    late = FieldSpec("town", "baseline", label="Town")
    fields = [replace(each, identifier=each.name in ("initials", "age")) for each in FIELDS]
    trial = Trial.of(fields=[*fields[:2], late, *fields[2:]])
    record = trial.put(1, initials="Quixote", age=70, town="Toboso")
    repeat = {"record_id": "1", "redcap_repeat_instrument": "baseline", "redcap_repeat_instance": 1, "town": "Mancha"}
    support.import_rows(trial.project, [repeat], reason="Mr Quixote moved")
    telling = support.entries(trial.project, "record_changed")[-1].sequence
    support.make_project(fields=[*fields[:2], replace(late, identifier=True), *fields[2:]])
    trial.put("twin", initials="Quixote", age=70, town="Toboso")
    trial.put("neighbor", initials="Panza", age=70, town="Toboso")

    page = trial.client("investigator").get(trial.url("erase/", record))

    shown = " ".join(re.sub("<[^>]*>", " ", text(page)).split())
    assert all(words in shown for words in ("kept Age band", "Participant twin", f"entry {telling}"))
    assert not any(words in shown for words in ("neighbor", "still in the database"))
    erase(trial, record)
    assert still_stored("Mancha") == []
    assert support.verification(trial.project) is None


def test_somebody_who_withdrew_consent_is_not_randomized(trial):
    withdrawn, _ = trial.put(1, initials="AB"), trial.put(2)
    erase(trial, trial.project.run.records.get(pk=withdrawn.pk))

    assert command("randomize", "trial", "--all", "--json") == ('{"record": "2", "number": 1}\n', None)
    assert support.allocate(trial.project, withdrawn)[0].failure.code == "consent_withdrawn"
