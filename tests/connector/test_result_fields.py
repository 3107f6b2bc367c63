"""The number, kit and status fields, which any design may have."""

import shutil
from dataclasses import replace

import pytest

from randomization.models import Kit
from tests import support
from tests.conduct.support import inspect
from tests.connector.support import FIELDS, connected, enroll, stock
from tests.html import submit
from trials.dictionary.fields import FieldSpec
from trials.errors import Refusal

pytestmark = pytest.mark.django_db
DESIGN = {"number_field": "rand_no", "kit_field": "kit", "status_field": "rand_status", "kits": True}


def test_they_are_exported_and_cannot_be_entered():
    project = support.make_project(fields=FIELDS, **DESIGN)
    stock(project)
    support.allocate(project, support.put(project, "1", sex="F"))
    support.put(project, "2", rand_no="9")

    rows = [
        [row[name] for name in ("rand_no", "kit", "rand_status")] for row in support.exported("export_records", "trial")
    ]

    assert rows == [["1", Kit.objects.get(state="given").number, "Randomized"], ["", "", ""]]


def test_branching_logic_may_use_the_number(sign_in):
    asked = FieldSpec("dosed", "follow_up", type="yesno", label="First dose given", branching='[rand_no] <> ""')
    project = support.make_project(fields=[*FIELDS, asked], number_field="rand_no")
    record, staff = support.put(project, "1", sex="F"), sign_in(project, "site_staff")
    url = record.form_url(project, "", "follow_up")
    submit(staff, staff.get(url), dosed="1")
    assert "dosed" not in support.held(record)

    support.allocate(project, record)

    submit(staff, staff.get(url), dosed="1")
    assert support.held(record)["dosed"] == "1"


@pytest.mark.parametrize(
    ("design", "said"),
    [
        ({"number_field": "seen_on"}, "number field seen_on must be a text or notes field, with no or integer"),
        ({"status_field": "rand_no"}, "status field rand_no must be a text or notes field, with no validation"),
        ({"kit_field": "kit"}, "the design gives no kits"),
        ({"number_field": "kit", "status_field": "kit"}, "kit cannot be two of"),
    ],
)
def test_one_that_could_not_hold_its_value_is_refused(design, said):
    with pytest.raises(Refusal, match=said):
        support.make_project(fields=FIELDS, **design)


def test_a_refusal_in_the_status_field_is_no_allocation_to_an_import():
    project = support.make_project(fields=FIELDS, status_field="rand_status")
    rows = [{"record_id": "1", "sex": "F", "arm": "A"}, {"record_id": "2", "rand_status": "Not randomized."}]

    support.import_rows(project, rows, with_allocations=True)

    assert project.run.allocations.count() == 1


def test_a_connected_trials_archive_has_them_and_a_date_and_passes_its_verifier(redcap, tmp_path):
    redcap.fields["when"] = replace(redcap.fields["when"], validation="date_ymd")
    project = connected(redcap, **DESIGN)
    stock(project)
    enroll(redcap, "1")
    enroll(redcap, "2", consent="0")
    support.member(project, "statistician")
    support.command("set_status", "trial", "locked", "--by", "asker", "--reason", "Done")
    support.command("release_codes", "trial", "--by", "statistician", "--reason", "Done")

    assert support.command("archive", "trial", "--out", tmp_path / "archive.zip")[1] is None

    shutil.unpack_archive(tmp_path / "archive.zip", tmp_path / "archive")
    assert "1 worked out again" in inspect(tmp_path / "archive")
    assert support.exported("export_records", "trial")[0]["when"] == redcap.value("1", "when")
