import io
from dataclasses import replace
from unittest import mock

import pytest

from benchmarks.workbook_files import xlsx
from tests import support
from tests.support import FIELDS, held, import_rows, make_project, put
from trials.access import Access
from trials.actions.importing.import_records import ImportOptions, _Import, import_records
from trials.database import writing
from trials.dictionary.fields import FieldSpec
from trials.dictionary.schema import SITE
from trials.errors import Refusal
from trials.models import AuditEntry, EventValues
from trials.tables import write_workbook

pytestmark = pytest.mark.django_db
HOSTILE = ["=1+1", "+SUM(A1)", "-2+3", "@cmd", "'=already", "''", 'a "quote", and\na line', "-3.5", "Zürich 東京"]


def import_bytes(project, data, access=None, **options):
    return import_records(access or support.shell(project), data, "file.csv", ImportOptions(**options))


def test_every_bad_cell_is_reported_and_nothing_is_stored(project):
    rows = [
        {"record_id": "1", "age": "40", SITE: "new"},
        {"record_id": "2", "age": "old", "sex": "X"},
        {"record_id": "", "age": "1"},
        {"record_id": "1"},
    ]

    with pytest.raises(Refusal) as refused:
        import_rows(project, rows)

    assert refused.value.problems == [
        'Row 3, column age: "old" must be a whole number.',
        'Row 3, column sex: "X" must be one of the codes F, M.',
        "Row 4, column record_id: A record needs a name.",
        "Row 5, column record_id: Record 1 is also in row 2.",
    ]
    assert (project.run.records.count(), project.sites.count()) == (0, 2)


@pytest.mark.parametrize(
    ("data", "options", "named"),
    [
        (b"record_id,shoe\n1,9\n", {}, "not in the dictionary: shoe"),
        (b"age,sex\n9,F\n", {}, 'no column "record_id"'),
        (b"record_id,age\n1,9\n", {"site_column": "centre"}, 'no column "centre"'),
        (b"record_id,age\n", {}, "has 0 rows"),
        (b"record_id,redcap_event_name\n1,visit\n", {}, "not one of this project's events"),
        (b"record_id,redcap_repeat_instance\n1,second\n", {}, "needs its instance number"),
    ],
)
def test_a_file_of_the_wrong_shape_is_refused(project, data, options, named):
    with pytest.raises(Refusal, match=named):
        import_bytes(project, data, **options)


def test_sites_are_matched_or_made_and_calculations_are_ours(project):
    data = b"Record_ID;Centre;AGE;band;shoe\n001;North Clinic;70;9;x\n1;east;20;9;x\n"

    report = import_bytes(project, data, site_column="centre", ignore_unknown_columns=True)

    assert [held(record) for record in project.run.records.order_by("pk")] == [
        {SITE: "north", "age": "70", "band": "2"},
        {SITE: "east", "age": "20", "band": "1"},
    ]
    assert (report.added, report.new_sites, "shoe" in report.notes[0]) == (2, ["east"], True)


def test_formatted_numbers_import_as_their_csv_would():
    fields = [*FIELDS, FieldSpec("ward", FIELDS[-1].form, type="dropdown", choices_or_formula="01, East | 02, West")]
    headers = ["record_id", "centre", "age", "ward", "cost"]

    def workbook(*codes):
        def edit(book):
            for at, code in enumerate(codes):
                book.worksheets()[0].set_column(at, at, 9, book.add_format({"num_format": code}))

        return xlsx(edit, Data=[headers, [7, 1, 70, 1, 5000]])

    options = {"site_column": "centre", "ignore_unknown_columns": True}
    files = {"book": workbook("000", "00", "000", "00", "0,"), "csv": f"{','.join(headers)}\n007,01,070,01,5".encode()}
    for slug, data in files.items():
        import_bytes(project := make_project(slug, fields), data, **options)
        record = project.run.records.get()
        assert (record.name, *map(held(record).get, (SITE, "age", "ward"))) == ("007", "01", "070", "01")
    with pytest.raises(Refusal, match='Row 2, column age: "7000%" must be a whole number'):
        import_bytes(project, workbook("000", "00", "0%", "00"), **options)


def test_a_workbook_imports_as_its_csv_would(project):
    stream = io.BytesIO()
    write_workbook(stream, {"Sheet": (["record_id", "age"], [[7, 70]])})

    import_bytes(project, stream.getvalue())

    assert held(project.run.records.get(name="7")) == {"age": "70", "band": "2"}


def test_a_blank_cell_erases_only_when_asked(project):
    record = put(project, "1", age=40, sex="F")

    import_rows(project, [{"record_id": "1", "age": "", "sex": "M"}])
    assert held(record)["age"] == "40"

    import_rows(project, [{"record_id": "1", "age": ""}], blanks_erase=True, reason="Wrong person")
    assert "age" not in held(record)
    assert EventValues.objects.get().version == 3
    assert support.entries(project, "record_changed")[-1].details == {
        "salt": mock.ANY,
        "values": {"age": ["40", ""], "band": ["1", "2"]},
        "source": "import",
        "reason": "Wrong person",
    }


def test_checking_stores_nothing(project):
    before = AuditEntry.objects.count()

    report = import_rows(project, [{"record_id": "1", SITE: "new"}], check_only=True)

    assert (report.added, project.run.records.count(), project.sites.count()) == (1, 0, 2)
    assert AuditEntry.objects.count() == before


@pytest.mark.parametrize("flags", [[], ["--unblinded"]])
def test_formulas_stay_text_and_an_export_imports_back_unchanged(project, flags):
    for at, text in enumerate(HOSTILE):
        put(project, f"={at}", "@site", comment=text.replace("'=", "''="), sex="F", seen_on="01-02-2026")
    support.allocate_all(project)
    assert [held(record)["comment"] for record in project.run.records.order_by("pk")] == HOSTILE

    text, _ = support.command("export_records", "trial", *flags)
    report = import_bytes(project, text.encode(), blanks_erase=True)

    assert (report.added, report.changed, report.unchanged) == (0, 0, len(HOSTILE))
    for export in ("export_records", "export_allocations", "export_diagnostics", "export_audit"):
        cells = [cell for row in support.exported(export, "trial") for cell in row.values()]
        assert [cell for cell in cells if cell.startswith(("=", "+", "-", "@")) and cell not in ("-3.5", "-2+3")] == []


def test_an_export_imports_back_after_a_field_got_stricter(project):
    put(project, "1", age=100)
    make_project(fields=[replace(each, maximum="90") if each.name == "age" else each for each in FIELDS])

    assert import_bytes(project, support.command("export_records", "trial")[0].encode()).unchanged == 1


@pytest.mark.parametrize(
    "row",
    [
        {"record_id": "theirs"},
        {"record_id": "theirs", SITE: "north"},
        {"record_id": "x", SITE: "east"},
        {"record_id": "x"},
    ],
)
def test_a_data_manager_imports_only_at_their_own_sites(project, row):
    put(project, "theirs", "south")
    access = Access.of(support.member(project, "data_manager", "north"), project)

    with pytest.raises(Refusal, match="not at one of your sites"):
        import_bytes(project, support.as_csv([row]), access)
    assert import_bytes(project, support.as_csv([{"record_id": "mine", SITE: "north"}]), access).added == 1


def test_an_import_never_randomizes():
    project = make_project(on_submit="baseline", on_submit_status="any")

    put(project, "1", sex="F", baseline_complete=2)

    assert not project.run.allocations.exists()


def test_a_value_must_belong_to_its_event():
    events = [{"name": "one", "forms": ["baseline"]}, {"name": "two", "forms": ["randomization"]}]
    project = make_project(events=events)

    with pytest.raises(Refusal, match="needs a column"):
        import_rows(project, [{"record_id": 1, "age": 1}])
    with pytest.raises(Refusal, match="baseline is not part of the event two"):
        import_rows(project, [{"record_id": 1, "redcap_event_name": "two", "age": 1}])


def test_names_that_a_spreadsheet_has_respelled_make_no_second_participant_or_site(project):
    import_rows(project, [{"record_id": "001", SITE: "01"}, {"record_id": "ab1", SITE: "01"}])

    for name in ("1", "AB1"):
        with pytest.raises(Refusal, match=f"{name} would be a new record, but looks like"):
            import_rows(project, [{"record_id": name}])
    assert import_rows(project, [{"record_id": "001", SITE: "1"}]).unchanged == 1
    assert import_rows(project, [{"record_id": "1"}], allow_lookalikes=True).added == 1


def test_a_site_that_could_be_either_is_refused_and_a_move_is_reported(project):
    import_rows(project, [{"record_id": "a", SITE: "01"}, {"record_id": "b", SITE: "001"}])

    with pytest.raises(Refusal, match='"1" could be 001 or 01'):
        import_rows(project, [{"record_id": "a", SITE: "1"}])
    report = import_rows(project, [{"record_id": "a", SITE: "nroth"}])
    assert ("New sites: nroth" in str(report), report.notes) == (True, ["Moved: a to nroth."])


def test_a_point_among_decimal_commas_is_not_guessed_at():
    project = make_project(fields=[*FIELDS, support.FieldSpec("dose", "baseline", validation="number")])

    with pytest.raises(Refusal, match=r"Row 3, column dose.*thousands"):
        import_bytes(project, b"record_id;dose\n1;80,25\n2;1.250\n")


def test_a_record_edited_while_the_file_was_being_checked_loses_nothing(project):
    record = put(project, "1", age=40)
    prepared = _Import(
        support.shell(project), b"record_id,sex\n1,F\n2,M\n", "file.csv", ImportOptions(), None, "import"
    )
    put(project, "1", age=41)
    put(project, "2", age=9)

    with writing(project) as locked:
        prepared.commit(locked)

    assert (held(record)["age"], held(record)["sex"]) == ("41", "F")
    assert support.verification(project) is None
