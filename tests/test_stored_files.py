"""A file that an earlier release accepted is read as it was then, whatever is refused at upload today."""

import codecs
import hashlib
import json
import sqlite3
from contextlib import closing

import pytest
from django.contrib.auth.models import User

from benchmarks.server import Store
from benchmarks.workbook_files import xlsx
from randomization.clusters import blocks
from randomization.lists.schedules import create_draft, generate, plan_of
from randomization.models import Schedule, WorkbookFile
from randomization.planning import assessing
from tests import support
from tests.lists.support import list_project
from tests.releases.stores import RELEASES, unpack
from trials.access import Access
from trials.errors import Refusal
from trials.models import Job
from trials.tables import AcceptedFile, decode_text

pytestmark = pytest.mark.django_db
TABS = {
    "Blocks.csv": "BlockKind,Treatments,Permute\nDéfaut,AAPP,Y\n",
    "Schemes.csv": "Scheme,SuperBlock,BlockKind,Count\nZürich,1,Défaut,4\n",
    "Segments.csv": "Segment,Scheme\nMain,Zürich\n",
}
CSV_FILES = {name: text.encode() for name, text in TABS.items()}


@pytest.fixture
def access(sign_in):
    project = list_project()
    sign_in(project, "statistician")
    return Access.of(User.objects.get(username="statistician"), project)


def stored(access, files, **fields):
    schedule = Schedule.objects.create(project=access.project, number=1, live=False, summary_json="{}", **fields)
    WorkbookFile.objects.bulk_create(WorkbookFile(schedule=schedule, name=name, data=files[name]) for name in files)
    return schedule


def generated(access, schedule):
    generate(access, schedule)
    assessing.start(access, schedule, simulations=100, seed=1)
    support.run_jobs()
    assert set(Job.objects.values_list("state", flat=True)) == {Job.State.DONE}
    return Schedule.objects.get(pk=schedule.pk)


def test_an_upgrade_keeps_the_encoding_in_which_each_file_was_read(tmp_path):
    folder, text = unpack(RELEASES[0], tmp_path / "data"), "practice\nZoë €\n"
    files = {f"{codec}.csv": text.encode(codec) for codec in ("cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-32")}
    files["big-16.csv"] = codecs.BOM_UTF16_BE + text.encode("utf-16-be")
    files["big-32.csv"] = codecs.BOM_UTF32_BE + text.encode("utf-32-be")
    with closing(sqlite3.connect(folder / "trialdraw.sqlite3")) as database, database:
        database.execute("UPDATE randomization_scoring SET file = ? WHERE number = 1", [files["cp1252.csv"]])
        database.executemany(
            "INSERT INTO randomization_workbookfile (schedule_id, name, data) "
            "SELECT id, ?, ? FROM randomization_schedule",
            files.items(),
        )

    Store(folder).run("migrate")

    with closing(sqlite3.connect(folder / "trialdraw.sqlite3")) as database:
        assert set(database.execute("SELECT encoding FROM randomization_scoring WHERE number = 1")) == {
            ("windows-1252",)
        }
        encodings = json.loads(database.execute("SELECT encodings FROM randomization_schedule").fetchone()[0])
        for table in ("schedule", "scoring"):
            assert set(database.execute(f"SELECT reads_formats FROM randomization_{table}")) == {(0,)}
    assert {decode_text(AcceptedFile(data, encodings[name]), name) for name, data in files.items()} == {text}


def test_tabs_in_different_encodings_are_read_and_keep_their_checksums(access):
    encodings = dict(zip(TABS, ["windows-1252", "utf-8", "utf-32"], strict=True))
    files = {name: text.encode(encodings[name]) for name, text in TABS.items()}

    schedule = generated(access, stored(access, files, encodings=encodings))

    plan = plan_of(schedule)
    assert (list(plan.kinds), list(plan.schemes)) == (["Défaut"], ["Zürich"])
    assert [each.sha256 for each in plan.source_files] == [hashlib.sha256(data).hexdigest() for data in files.values()]
    assert create_draft(access, CSV_FILES, live=False, extends=schedule).extends == schedule
    assert support.verification(access.project) is None


def test_a_stored_workbook_opens_past_the_limits_on_uploads(access, monkeypatch):
    monkeypatch.setattr("trials.tables.limits.MAX_UNWRITTEN_CELLS", 1_000)
    tabs = {name[:-4]: [line.split(",") for line in text.splitlines()] for name, text in TABS.items()}
    files = {"s.xlsx": xlsx(lambda book: book.worksheets()[0].write("C2000", " "), **tabs)}
    with pytest.raises(Refusal) as refusal:
        create_draft(access, files, live=False)
    assert 'tab "Blocks" (A1 to C2000)' in str(refusal.value)

    schedule = generated(access, stored(access, files))

    assert create_draft(access, CSV_FILES, live=False, extends=schedule).extends == schedule


def padded(book):
    for sheet in book.worksheets():
        sheet.set_column("A:A", 9, book.add_format({"num_format": "00"}))


@pytest.mark.parametrize(("is_new", "name"), [(False, "1"), (True, "01")])
def test_a_schedule_keeps_the_names_that_it_was_accepted_with(access, is_new, name):
    tabs = {file[:-4]: [line.split(",") for line in text.splitlines()] for file, text in TABS.items()}
    # The scheme is found only if its number is read as it was at first.
    tabs["Schemes"][1][0], tabs["Segments"][1][1] = 1, name
    files = {"s.xlsx": xlsx(padded, **tabs)}
    schedule = create_draft(access, files, live=False) if is_new else stored(access, files, reads_formats=False)

    assert list(plan_of(generated(access, schedule)).schemes) == [name]


def test_clusters_keep_the_ids_that_they_were_accepted_with(access):
    scoring = blocks.upload(access, "c.xlsx", xlsx(padded, Data=[["site", "size"], [1, 120], [2, 85]]))
    scoring.refresh_from_db()
    assert blocks.table_of(scoring).rows[0].cells == ["01", "120"]
    scoring.reads_formats = False
    assert blocks.table_of(scoring).rows[0].cells == ["1", "120"]


def test_extending_a_schedule_that_cannot_be_read_is_refused(access):
    schedule = generated(access, stored(access, CSV_FILES))
    WorkbookFile.objects.create(schedule=schedule, name="Strata.csv", data=b"\x81")

    with pytest.raises(Refusal, match="dummy schedule 1 cannot be read"):
        create_draft(access, CSV_FILES, live=False, extends=schedule)
