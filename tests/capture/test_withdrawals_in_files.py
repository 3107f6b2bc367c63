"""Whoever analyzes the records, or moves them to another project, must see who has withdrawn consent."""

import csv
import io

import pytest

from tests import support
from tests.conduct.support import Trial
from trials.actions.capture.consent import record_withdrawal
from trials.dictionary.fields import FieldSpec

pytestmark = pytest.mark.django_db


def with_a_withdrawal(**design):
    trial = Trial.of(**design)
    trial.put("stays")
    record = trial.put("leaves")
    record_withdrawal(trial.access("data_manager"), record, reason="Asked to")
    return trial


def test_every_download_of_records_marks_them():
    manager = with_a_withdrawal().client("data_manager")

    for name in ("records", "records-labels", "records-no-identifiers"):
        content = manager.get(f"/projects/trial/downloads/{name}.csv").getvalue().decode("utf-8-sig")
        assert [row["consent_withdrawn"] for row in csv.DictReader(io.StringIO(content))] == ["", "1"]


def test_a_field_of_the_same_name_keeps_its_column():
    with_a_withdrawal(fields=[*support.FIELDS, FieldSpec("consent_withdrawn", "randomization")])

    last = support.exported("export_records", "trial")[-1]

    assert (last["consent_withdrawn"], last["recorded_consent_withdrawn"]) == ("", "1")


@pytest.mark.parametrize("options", [[], ["--labels"]])
def test_the_file_imports_back_but_no_other_project_loses_the_withdrawal(tmp_path, options):
    with_a_withdrawal()
    other = support.make_project("other")
    (tmp_path / "records.csv").write_text(support.command("export_records", "trial", *options)[0])

    assert support.command("import_records", "trial", tmp_path / "records.csv")[1] is None
    refusal = support.command("import_records", "other", tmp_path / "records.csv")[1]

    assert "Record leaves has withdrawn consent in the file, but not here" in refusal
    assert not other.run.records.exists()
