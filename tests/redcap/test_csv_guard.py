import csv
import io

from tests import support
from tests.redcap.support import call, token_for

UNCHANGED = ["-3,5", "+44 115", "-1e5", "-"]
GUARDED = ["=1+1", "+A1", "@SUM(1)", "-2+cmd|x"]


def comments(text):
    return [row["comment"] for row in csv.DictReader(io.StringIO(text.lstrip("\ufeff")))]


def test_every_export_guards_only_what_could_run_and_imports_unchanged(project, sign_in):
    values = UNCHANGED + GUARDED
    support.import_rows(project, [{"record_id": f"r{at}", "comment": value} for at, value in enumerate(values)])
    exports = [
        call(token_for(project, "data_manager"), format="csv")[1],
        support.command("export_records", "trial")[0],
        sign_in(project, "data_manager", username="second")
        .get("/projects/trial/downloads/records.csv")
        .getvalue()
        .decode(),
    ]

    for export in exports:
        assert comments(export) == UNCHANGED + ["'" + value for value in GUARDED]
        rows = [{"record_id": f"r{at}", "comment": value} for at, value in enumerate(comments(export))]
        assert support.import_rows(project, rows).unchanged == len(values)
