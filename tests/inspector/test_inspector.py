"""The archive's own verifier: unusual trials that it must accept, and altered files that it must not."""

import csv
import hashlib
import re
from dataclasses import replace
from unittest import mock

import pytest

from randomization.clusters import blocks
from randomization.conduct.code_breaks import break_code
from randomization.inspector.verify import MismatchError, check
from tests import support
from tests.blinding.crawler import undone
from tests.clusters import web
from tests.conduct.support import Trial, arm_of, inspect
from tests.lists import support as lists
from tests.support import SITE, mode
from trials.actions.conduct.verify import Verdict
from trials.actions.people import grants
from trials.actions.people.members import add_member
from trials.audit import chain
from trials.dictionary.fields import FieldSpec

pytestmark = pytest.mark.django_db


def verdict(folder, head=""):
    try:
        return "\n".join([*check(folder, head), "Verified."])
    except MismatchError as error:
        return str(error)


def read(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def alter(path, change):
    """`change` takes a table, with its header, and returns another. Whoever alters it can write its checksum again."""
    table = change(read(path) if path.exists() else [])
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(table)
    sums = [f"{hashlib.sha256(each.read_bytes()).hexdigest()}  {each.name}\n" for each in path.parent.glob("*.*")]
    (path.parent / "SHA256SUMS").write_text("".join(sums))


def cell(column, value, row=1):
    def change(table):
        table[row][table[0].index(column)] = value
        return table

    return change


def row_twice(column):
    return lambda table: cell(column, "X")([table[0], table[1].copy(), *table[1:]])


def column_twice(column):
    return lambda table: [[row[0], "X" if at else column, *row[1:]] for at, row in enumerate(table)]


def each_is_caught(folder, subtests, forgeries):
    assert verdict(folder).endswith("Verified.")
    files = {path: path.read_bytes() for path in folder.iterdir()}
    for name, change, named in forgeries:
        with subtests.test(named):
            alter(folder / name, change)
            assert named in verdict(folder)
        (folder / name).unlink()
        for path, content in files.items():
            path.write_bytes(content)


def test_no_row_column_cell_or_entry_can_be_added_altered_or_hidden(tmp_path, subtests):
    trial = Trial.of(kits=True)
    trial.stock(A=4, P=4)
    break_code(trial.signer("investigator"), trial.enroll(2)[0], reason="Bleeding")
    trial.amend(kits=True, modes=[mode(variables=["smoker"])])
    trial.correct(trial.enroll(1)[0], smoker=0)

    def fake_for_real(table):
        table[0][1], table[0][3] = table[0][3], table[0][1]
        return table

    forgeries = [
        ("allocations.csv", row_twice("allocation"), "allocations.csv has 1 twice"),
        ("diagnostics.csv", row_twice("arm"), "diagnostics.csv has 1 twice"),
        ("kits.csv", row_twice("arm"), "twice"),
        ("records.csv", row_twice("arm"), "records.csv has a row of 1 twice"),
        ("allocations.csv", column_twice("allocation"), "allocations.csv has a column twice"),
        ("records.csv", column_twice("arm"), "records.csv has a column twice"),
        ("diagnostics.csv", fake_for_real, "diagnostics.csv has other arms"),
        ("diagnostics.csv", cell("fake", "X"), "diagnostics.csv has other arms"),
        ("allocations.csv", cell("smoker", "1"), "another smoker for 1"),
        ("allocations.csv", cell("smoker_now", "0"), "another smoker_now for 1"),
        ("allocations.csv", cell("sex", "M"), "another sex for 1"),
        ("records.csv", cell("fake", "X"), "another fake for 1"),
        ("records.csv", cell("when", "2001-01-01 00:00:00"), "another when for 1"),
        ("records.csv", cell("working", "{}"), "another working for 1"),
        ("records.csv", column_twice("initials"), "records.csv differs for 1"),
        ("clusters.csv", lambda _: [["cluster", "block", "code", "arm"], ["a", 1, 1, "control"]], "clusters.csv"),
        ("allocations.csv", lambda table: table[:-1], "allocations.csv has no row for 3"),
        ("records.csv", lambda table: [*table, ["4"]], "Line 5 of records.csv"),
        ("audit.csv", lambda table: [table[0], [*table[1], ""], *table[2:]], "of audit.csv"),
        ("audit.csv", cell("run", "x"), "Audit entry 1:"),
        ("proof.json", lambda _: [["[]"]], "is missing or damaged"),
    ]
    head, folder = chain.head(trial.project.pk)[1], trial.archive(tmp_path)
    each_is_caught(folder, subtests, forgeries)
    sums = (folder / "SHA256SUMS").read_text()

    assert "A hash is 64 characters" in verdict(folder, head[:40])
    (folder / "SHA256SUMS").write_text("".join(each for each in sums.splitlines(True) if "dictionary" not in each))
    assert verdict(folder) == "SHA256SUMS has no checksum of dictionary.csv."

    # 02 is the same number as 2, so the entry keeps its hash.
    alter(folder / "audit.csv", lambda table: [[*r[:4], "0" * (r[3] == "code_broken") + r[4], *r[5:]] for r in table])
    alter(folder / "allocations.csv", cell("code_broken_at", ""))
    assert verdict(folder, head) == "allocations.csv has another code_broken_at for 1."

    (folder / "proof.json").unlink()
    assert inspect(folder) == "NOT VERIFIED. proof.json is missing. Unpack the whole archive into one folder.\n"


def test_fields_named_like_columns_or_marked_as_identifiers_later_and_a_kit_outside_the_design(tmp_path):
    names = ["dose", "field_dose", "number", "field_number", "dose_now", "town", "initials_now"]
    arm = FieldSpec("stratify", "arms", type="radio", choices_or_formula=support.ARM_CHOICES)
    fields = [*support.FIELDS[:-4], *(FieldSpec(name, "baseline") for name in names), arm]
    windows = {"field": "stratify", "fake_field": "", "diagnostic_field": "", "time_field": ""}
    trial = Trial.of(fields=fields, modes=[mode(variables=names)], **windows)
    record = trial.randomize(1, **{name: f"first {name}" for name in names}).record
    trial.amend(fields=fields, **windows)
    marked = [replace(each, identifier=True) if each.name in ("town", "stratify") else each for each in fields]
    support.make_project(fields=marked, **windows)
    trial.correct(record, dose="second", town="Elm Road")
    trial.stock(A=1, P=1)
    trial.approve(trial.ask_for_manual(trial.put(2), kit=trial.project.run.kits.first().number))
    folder = trial.archive(tmp_path)

    assert [path.name for path in folder.iterdir() if b"Elm Road" in path.read_bytes()] == []
    assert "1 worked out again; 1 manual" in verdict(folder)
    assert trial.project.run.kits.get(state="given").number in read(folder / "allocations.csv")[2]


def verdict_alone(trial, folder):
    """Of a fault that the app's own `verify` must find too, and for which it would refuse to make an archive."""
    assert re.search("approval|is manual", support.verification(trial.project))
    with mock.patch("trials.actions.conduct.archive.verify", return_value=Verdict([])):
        return verdict(trial.archive(folder))


def verdict_after_a_manual(trial, record, arm, folder):
    with mock.patch("randomization.conduct.manual._arms_of", return_value=[arm]):
        trial.approve(trial.ask_for_manual(record, arm=arm))
    return verdict_alone(trial, folder)


def test_list_ids_manual_arms_and_the_approval_of_each_role_are_checked(tmp_path_factory, subtests):
    trial = Trial(lists.list_project(show_list_ids=True))
    assert lists.activate(lists.drawn(tmp_path_factory.mktemp("list"), "--live")) is None
    trial.enroll(1)

    with undone():
        folder = trial.archive(tmp_path_factory.mktemp("true"))
    each_is_caught(folder, subtests, [("allocations.csv", cell("list_id", "7"), "another list_id")])
    with undone(), mock.patch("trials.actions.set_up.guards.UNBLINDED_ROLES", ()):
        request = grants.propose(support.shell(trial.project), grants.Grant("monitor", "designer", []), reason="Joins")
        trial.approve(request, by="approver")
        add_member(trial.project, "tester", username="monitor", role="pharmacist")
        assert "had no approval" in verdict_alone(trial, tmp_path_factory.mktemp("role"))
    assert "manual arm of 2 is not" in verdict_after_a_manual(trial, trial.put(2), "X", tmp_path_factory.mktemp("x"))


def test_a_cluster_is_its_site_however_its_accents_are_coded_and_has_one_arm(tmp_path_factory, subtests):
    site, design = "Orl\u00e9ans", support.DESIGN | {"method": "cluster", "modes": [mode(variables=[])]}
    events = [{"name": "one", "forms": ["baseline"]}, {"name": "two", "forms": ["randomization"]}]
    trial = Trial(support.load_project({"sites": [{"code": site}], "events": events, "randomization": design})[0])
    statistician = trial.access("statistician")
    with mock.patch.object(web, "sheet", return_value=web.sheet(0, 8).replace(b"P0", "Orle\u0301ans".encode())):
        blocks.draw(statistician, web.scored_block(statistician, 0, 8), acknowledged=True)
    arm = arm_of(trial.randomize(1, site, redcap_event_name="one").record)
    second = trial.put(2, site, redcap_event_name="one")

    with undone():
        trial.approve(trial.ask_for_manual(second, arm=arm))
        folder = trial.archive(tmp_path_factory.mktemp("true"))
    forgeries = [
        ("clusters.csv", cell("code", "7"), "clusters.csv has other arms"),
        ("clusters.csv", row_twice("arm"), "twice"),
        ("kits.csv", lambda _: [["kit", "arm"], ["1", "A"]], "kits.csv is not right"),
        ("records.csv", cell(SITE, "P1", row=2), "another site for 1"),
    ]
    each_is_caught(folder, subtests, forgeries)
    other = "AP".replace(arm, "")
    assert "manual arm of 2 is not" in verdict_after_a_manual(trial, second, other, tmp_path_factory.mktemp("other"))
