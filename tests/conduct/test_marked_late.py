"""A field that is marked as an identifier only after people have filled it in."""

import json
import re
from dataclasses import replace
from datetime import datetime
from unittest import mock

import pytest

from tests import support
from tests.conduct.support import Trial
from tests.conduct.test_erasure import erase, still_stored
from tests.html import text
from tests.inspector.test_inspector import alter, each_is_caught, read, verdict
from tests.support import mode
from trials.actions.capture.held_identifiers import records_with_same_identifiers
from trials.audit import chain
from trials.dictionary.fields import FieldSpec
from trials.errors import Refusal
from trials.models import AuditEntry, SealedValue

pytestmark = pytest.mark.django_db

NUMBER, OTHER_NUMBER = "943476591901", "943476591902"
FIELDS = [
    *support.FIELDS[:2],
    FieldSpec("name", "baseline", label="Name"),
    FieldSpec("nhs", "baseline", label="NHS number", validation="integer"),
    FieldSpec("faith", "baseline", type="checkbox", label="Faith", choices_or_formula="1, Some | 2, None"),
    *support.FIELDS[2:],
]


def marked(*names):
    return [replace(each, identifier=True) if each.name in names else each for each in FIELDS]


def mark(*names, **design):
    support.make_project(fields=marked(*names), **design)


def as_release_0_2_0():
    return mock.patch.object(FieldSpec, "is_sealed", property(lambda field: field.identifier))


def handed_out(trial, record):
    paths = ["audit/", "downloads/audit.csv", "downloads/records.csv", f"records/{record.pk}/"]
    responses = [trial.client("data_manager").get(trial.url(path)) for path in paths]
    assert [each.status_code for each in responses] == [200] * len(paths)
    unblinded, _ = support.command("export_audit", "trial", "--unblinded")
    return unblinded + "".join(each.getvalue().decode() for each in responses)


def archived(folder):
    return "".join(path.read_text() for path in folder.iterdir())


def in_entry(sequence, column, change):
    def changed(table):
        at = table[0].index(column)
        table[sequence][at] = change(table[sequence][at])
        return table

    return changed


def test_all_its_text_is_erased_and_nothing_else_is(tmp_path):
    trial = Trial.of(fields=FIELDS, eligibility="[name] <> ''")
    record = support.put(trial.project, "1", sex="F", seen_on="1931-02-03", comment="QXEARLY")
    trial.correct(record, name="QXFIRST")
    support.allocate(trial.project, record)
    trial.correct(record, name="QXSECOND", comment="QXLATER")
    mark("name", "seen_on", eligibility="[name] <> ''")
    head = chain.head(trial.project.pk)[1]

    erase(trial, record)

    assert still_stored("QXFIRST", "QXSECOND", "1931-02-03", "QXEARLY", "QXLATER") == ["QXEARLY", "QXLATER"]
    assert "comment: QXEARLY → QXLATER" in handed_out(trial, record)
    said = verdict(trial.archive(tmp_path), head)
    assert ("1 worked out again" in said, "only linked" in said) == (True, False)


def test_the_archive_has_its_text_for_nobody_and_all_other_text_provably(tmp_path, subtests):
    trial = Trial.of(fields=FIELDS)
    record = trial.randomize(1, comment="QXEARLY").record
    trial.correct(record, name="QXNAME", comment="QXLATER")
    mark("name")
    folder, (added,) = trial.archive(tmp_path), support.entries(trial.project, "record_added")

    assert ("QXNAME" in archived(folder), "comment: QXEARLY → QXLATER" in archived(folder)) == (False, True)
    forgeries = [
        ("audit.csv", in_entry(added.sequence, "sealed_values", lambda it: it.replace("QX", "")), "not the one that"),
        ("audit.csv", in_entry(added.sequence, "sealed_values", lambda _: ""), "comment, which is no identifier"),
        ("records.csv", in_entry(1, "comment", lambda _: "Well"), "records.csv differs for 1"),
    ]
    each_is_caught(folder, subtests, forgeries)


def test_an_archive_verifies_when_a_marked_checkbox_begins_with_another_fields_name(tmp_path):
    kind = FieldSpec("name___kind", "baseline", type="checkbox", choices_or_formula="1, Given", identifier=True)
    trial = Trial.of(fields=[*FIELDS[:3], kind, *FIELDS[3:]])
    trial.randomize(1, name___kind___1=1)

    assert verdict(trial.archive(tmp_path)).endswith("Verified.")


@pytest.mark.parametrize("marked_since", [(), ("comment",)])
def test_an_erasure_excuses_the_loss_of_no_other_text(marked_since):
    trial = Trial.of(fields=FIELDS)
    record = trial.put(1, initials="AB", comment="QXEARLY")
    trial.correct(record, comment="QXLATER")
    erase(trial, record)
    mark(*marked_since)
    assert support.verification(trial.project) is None

    SealedValue.objects.filter(value="QXEARLY").update(value="Well")
    assert "A value of record 1 in the audit trail has been altered" in support.verification(trial.project)
    SealedValue.objects.filter(value="Well").delete()
    assert "with no erasure of it recorded" in support.verification(trial.project)


def test_marking_it_after_an_erasure_allows_another_even_if_it_is_blank_by_now():
    project = support.make_project(fields=FIELDS)
    support.import_rows(project, [{"record_id": "1", support.SITE: "north", "name": "QXTESTED"}])
    trial = Trial(project)
    record = trial.put(1, comment="QXNAME")
    trial.put(1, comment="")
    erase(trial, record)
    mark("name", "comment")

    erase(trial, record)

    assert still_stored("QXNAME", "QXTESTED") == []
    assert support.verification(project) is None
    with pytest.raises(Refusal, match="already been erased"):
        erase(trial, record)


def test_text_that_is_not_marked_is_not_taken_for_an_identifier():
    project = support.make_project(fields=FIELDS)
    support.put(project, "other", initials="QXOTHER", comment="Headache")
    trial = Trial(project)
    record = trial.put(1, initials="Quixote", comment="Headache")
    trial.put(2, initials="Panza", comment="Quixote")

    assert records_with_same_identifiers(trial.access("investigator"), record) == []
    erase(trial, record, "Withdrew over a headache")
    assert still_stored("QXOTHER") == ["QXOTHER"]


def test_what_is_in_the_chain_itself_is_withheld_after_an_erasure():
    project = support.make_project(fields=FIELDS)
    with as_release_0_2_0():
        support.put(project, "rehearsed", comment="QXNAME")
        trial = Trial(project)
        record = trial.randomize(1, comment="QXNAME", nhs=NUMBER, faith___1=1, age=57).record
    twin = trial.put(2, nhs=OTHER_NUMBER)
    mark("comment", "nhs", "faith")
    before = list(AuditEntry.objects.values_list())
    page = trial.client("investigator").get(trial.url("erase/", record))
    assert re.search(r"still in the database.*Comment.*Faith.*NHS number", text(page), re.DOTALL)
    assert NUMBER in handed_out(trial, record)
    with pytest.raises(Refusal, match="is in an identifier"):
        erase(trial, record, f"{NUMBER} withdrew")

    erase(trial, record)

    shown = handed_out(trial, record) + handed_out(trial, twin)
    assert [each for each in ("QXNAME", NUMBER, "faith___1: (blank) → 1") if each in shown] == []
    assert all(each in shown for each in (OTHER_NUMBER, "age: (blank) → 57", "nhs: (blank) → [identifier]"))
    assert set(before) <= set(AuditEntry.objects.values_list())
    assert support.verification(project) is None


def test_the_archive_withholds_it_and_says_what_a_hash_then_proves(tmp_path, subtests):
    trial = Trial.of(fields=FIELDS)
    trial.randomize(1, age=41)
    early = chain.head(trial.project.pk)[1]
    trial.randomize(2, nhs=NUMBER, age=57)
    with as_release_0_2_0():
        trial.randomize(3, comment="QXNAME")
    between = chain.head(trial.project.pk)[1]
    mark("nhs", "comment")
    folder, (_, second, _) = trial.archive(tmp_path), support.entries(trial.project, "record_added")
    last = support.entries(trial.project, "archived")[0].details["head"]

    assert [each for each in (NUMBER, "QXNAME", second.details["salt"]) if each in archived(folder)] == []
    for head in ("", early, last):
        assert re.search(
            r"identifiers are withheld: 2\..*3 worked out again.*Verified", verdict(folder, head), re.DOTALL
        )
    assert "Check this hash on the server" in verdict(folder, between)
    assert support.command("verify", "trial", "--head", between)[1] is None
    forgeries = [
        ("audit.csv", in_entry(second.sequence, "data", lambda it: it.replace('"57"', '"58"')), "no later one covers"),
        ("audit.csv", in_entry(second.sequence, "actor", lambda _: "other"), "no later one covers it"),
        ("audit.csv", lambda table: table[:-1], "has been altered"),
    ]
    each_is_caught(folder, subtests, forgeries)

    alter(folder / "audit.csv", rewritten_before(second.sequence))
    assert "no later one covers it" in verdict(folder, last)


def rewritten_before(sequence):
    """Backdates the entry before this one, and gives it a hash that fits."""

    def change(table):
        earlier, entry = (dict(zip(table[0], table[at], strict=True)) for at in (sequence - 2, sequence - 1))
        entry["at"] = "2001" + entry["at"][4:]
        backdated = AuditEntry.objects.get(chain=entry["chain"], sequence=entry["sequence"])
        backdated.at = datetime.fromisoformat(entry["at"])
        entry["hash"] = backdated.hash_after(earlier["hash"])
        table[sequence - 1] = list(entry.values())
        return table

    return change


def test_an_entry_cannot_be_passed_off_as_withheld(tmp_path):
    trial = Trial.of(fields=FIELDS)
    trial.enroll(1)
    trial.put(2)
    folder, (_, added) = trial.archive(tmp_path), support.entries(trial.project, "record_added")
    head = read(folder / "audit.csv")[-1][-1]
    nulled = json.dumps(added.details | {"values": added.details["values"] | {"initials": ["", None]}})

    alter(folder / "audit.csv", in_entry(added.sequence, "data", lambda _: nulled))

    assert "no later one covers it" in verdict(folder, head)


def test_what_allocations_used_is_kept_so_that_they_still_verify(tmp_path):
    trial, by_comment = Trial.of(fields=FIELDS), {"modes": [mode(variables=["comment"])]}
    counted = trial.randomize(1, comment="QXCOUNTED").record
    trial.amend(fields=FIELDS, **by_comment)
    used = trial.randomize(2, comment="QXUSED").record
    waiting = trial.put(3, comment="QXWAITING")
    with pytest.raises(Refusal):
        mark("comment", **by_comment)
    trial.amend(fields=FIELDS)
    mark("comment")
    trial.correct(used, comment="QXSINCE")
    page = trial.client("investigator").get(trial.url("erase/", used))
    assert re.search(r"Used to randomize before they were marked, and kept.*Comment", text(page), re.DOTALL)

    for record in (counted, used, waiting):
        erase(trial, record)

    assert still_stored("QXCOUNTED", "QXUSED", "QXWAITING", "QXSINCE") == ["QXCOUNTED", "QXUSED"]
    assert "2 worked out again" in verdict(trial.archive(tmp_path))


@pytest.mark.parametrize(("name", "value"), [("comment", "QXCOUNTED"), ("nhs", NUMBER)])
def test_a_rehearsal_that_was_balanced_on_it_still_verifies(name, value):
    project = support.make_project(fields=FIELDS, modes=[mode(variables=[name])])
    support.allocate(project, support.put(project, "1", seen_on="1931-02-03", **{name: value}))
    trial = Trial(project)
    trial.amend(fields=FIELDS)
    mark("seen_on", name)

    erase(trial, trial.put(1))

    assert still_stored("1931-02-03") == []
    assert support.verification(project) is None


def test_what_a_rehearsal_entered_since_the_mark_is_erased():
    project = support.make_project(fields=FIELDS, modes=[mode(variables=["comment"])])
    support.allocate(project, support.put(project, "1", comment="QXCOUNTED"))
    support.make_project(fields=FIELDS)
    mark("comment")
    support.put(project, "1", comment="QXSINCE")
    trial = Trial(project)

    erase(trial, trial.put(1))

    assert still_stored("QXCOUNTED", "QXSINCE") == ["QXCOUNTED"]
    assert support.verification(project) is None


def test_lifting_a_mark_does_not_put_earlier_values_in_the_archive(tmp_path):
    project = support.make_project(fields=marked("comment"))
    support.put(project, "1", comment="QXTESTED")
    trial = Trial(project)
    mark()
    trial.randomize(2, comment="QXOPEN")

    folder = trial.archive(tmp_path)

    assert ("QXTESTED" in archived(folder), "QXOPEN" in archived(folder)) == (False, True)
    assert verdict(folder).endswith("Verified.")
