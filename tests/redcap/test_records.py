"""REDCap's layout of records, in and out, from files as people save them."""

import io
from datetime import date

import pytest
import xlsxwriter

from randomization.kits.lists import read_kits
from tests import support
from tests.html import submit, text, upload
from tests.redcap import study
from tests.support import command, exported, held, import_rows, put
from trials.actions.importing.import_records import ImportOptions, import_records
from trials.dictionary.file import read_dictionary
from trials.errors import Refusal
from trials.tables import TableError

pytestmark = pytest.mark.django_db
CLEAN = "record_id,sex,weight,seen,sx____1,alias\n007,F,70.5,2026-04-03,1,Zoë\n8,M,81.25,2026-04-25,0,\n"


@pytest.fixture
def project():
    return study.load()


def take(project, data, **options):
    data = data.encode() if isinstance(data, str) else data
    return import_records(support.shell(project), data, "records.csv", ImportOptions(**options))


def workbook():
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"default_date_format": "dd/mm/yyyy"}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(1, 1, CLEAN.split()[0].split(","))
        sheet.write_row(2, 1, ["007", "F", 70.5, date(2026, 4, 3), True, "Zoë"])
        sheet.write_row(3, 1, [8, "M", 81.25, date(2026, 4, 25), False])
    return stream.getvalue()


SAVED = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs in UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "a title, blank rows and columns": "Export of May\n\n" + CLEAN.replace("\n", ",,\r\n\r\n"),
    "other headers": CLEAN.replace("record_id,sex,weight", "Record Id, SEX ,Weight"),
    "labels": CLEAN.replace(",F,", ",female,").replace(",M,", ",Male,").replace(",1,", ",Checked,"),
    "day first": CLEAN.replace("2026-04-03", "03/04/2026").replace("2026-04-25", "25/04/2026"),
    "month first": CLEAN.replace("2026-04-03", "4/3/2026").replace("2026-04-25", "4/25/2026"),
    "months by name": CLEAN.replace("2026-04-03", "3 Apr 2026").replace("2026-04-25", '"April 25, 2026"'),
    "a workbook": workbook(),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_as_people_save_it_gives_the_clean_files_records(project, how):
    take(project, SAVED[how])

    assert take(project, CLEAN).unchanged == 2
    assert [row["record_id"] for row in exported("export_records", "trial")] == ["007", "8"]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("record_id,sex,pregnant,due\n1,F,1,03/04/2026\n", "the day or the month could be first"),
        ("record_id;weight\n1;1.250\n", "decimal mark or a thousands separator"),
        ('record_id,weight\n1,"1,250"\n', "decimal mark or a thousands separator"),
        ('record_id,weight\n1,"1,250"\n2,"1,000,000"\n3,"7,5"\n', "decimal mark or a thousands separator"),
        ("record_id,seen\n1,03/04/26\n", "must be a real date"),
        ("record_id,weight\n1,70\n2,80\nTotal,150\n", "row 4: this looks like a row of totals"),
        ("record_id,sx\n1,2\n", "not written field___code"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(project, data, cause):
    with pytest.raises((Refusal, TableError), match=cause):
        take(project, data)


def test_an_allocation_table_may_have_labels_and_headers_in_words(tmp_path):
    project = study.load(method="list", modes=[], strata=[support.SITE])
    (tmp_path / "t.csv").write_text("Arm;Redcap Data Access Group\nplacebo;North Clinic\nAspirin;North Clinic\n")

    assert (
        command("activate_list", "trial", tmp_path / "t.csv", "--accept-warnings", "--reason", "Women only")[1] is None
    )

    support.allocate(project, put(project, "1"), put(project, "2"))
    assert [row["arm"] for row in exported("export_records", "trial", "--unblinded")] == ["P", "A"]


TEMPLATE = """redcap_randomization_number,redcap_randomization_group,sex
1.0,Placebo,F
2.0,A,female,,,"NOTES:"
3.0,a,Female,,," - Leave the first row as it is."
,,,,,""
,,,,,"A","Aspirin"
"""


@pytest.mark.parametrize("modes", [[], [support.mode(variables=[])]])
def test_an_allocation_table_keeps_its_order_through_mixed_spellings_and_redcaps_notes(tmp_path, modes):
    project = study.load(method="list", modes=modes, show_list_ids=True)
    (tmp_path / "t.csv").write_text(TEMPLATE)

    assert (
        command("activate_list", "trial", tmp_path / "t.csv", "--accept-warnings", "--reason", "Women only")[1] is None
    )

    support.allocate(project, *(put(project, name, sex="F") for name in "1234"))
    given = exported("export_allocations", "trial", "--unblinded")
    assert [(row["list_id"], row["allocation"]) for row in given] == [("1", "P"), ("2", "A"), ("3", "A")]


def test_a_value_between_a_table_and_its_notes_is_not_lost(tmp_path):
    study.load(method="list", modes=[])
    (tmp_path / "t.csv").write_text(TEMPLATE.replace("Female,,", "Female,M,"))

    assert (
        "row 4, column D: there is a value"
        in command("activate_list", "trial", tmp_path / "t.csv", "--accept-warnings", "--reason", "Women only")[1]
    )


def test_kit_numbers_and_arms_that_a_program_made_decimals_are_whole_again():
    kits = read_kits(b"kit,arm\n101.0,1.0\n102.0,2.0\n", "k.csv", {"1": "Drug", "2": "Placebo"})

    assert [(kit.number, kit.arm) for kit in kits] == [("101", "1"), ("102", "2")]


@pytest.mark.parametrize("name", ["7.0", "Zoe\N{COMBINING DIAERESIS}", "1.23457E+11"])
def test_a_respelled_name_makes_no_second_participant(project, name):
    take(project, "record_id\n007\nZoë\n123456789012\n")

    with pytest.raises(Refusal, match="looks like"):
        take(project, f"record_id\n{name}\n")
    assert take(project, f"record_id\n{name}\n", allow_lookalikes=True).added == 1


def test_one_sure_thousands_comma_settles_the_others(project):
    take(project, 'record_id,weight\n1,"1,250"\n2,"12,500.5"\n3,1.250\n')

    assert [row["weight"] for row in exported("export_records", "trial")] == ["1250", "12500.5", "1.250"]


def test_a_stated_order_or_another_number_settles_it(project):
    take(project, "record_id;due;weight\n1;03/04/2026;72,250\n2;;70,5\n", date_order="mdy")

    assert held(project.run.records.get(name="1")) == {"due": "2026-03-04", "weight": "72.250"}


def test_a_value_outside_its_range_is_stored_with_a_warning(project):
    report = take(project, "record_id,weight\n1,700\n")

    assert report.notes == ['Row 2, column weight: "700" is outside the expected range, from 30 to 250.']
    assert held(project.run.records.get()) == {"weight": "700"}


def test_a_labeled_export_may_have_the_timestamps_of_several_surveys(project):
    report = take(project, "Participant number,Survey Timestamp,Sex,Survey Timestamp\n1,2026-04-03 10:00,Male,\n")

    assert held(project.run.records.get())["sex"] == "M"
    assert report.notes == ["Left out, as there are no surveys here: Survey Timestamp."]


def test_missing_data_codes_are_blanks_once_they_are_listed(project, tmp_path):
    with pytest.raises(Refusal, match=r'"UNK" must be a number.* list it among the import.s missing codes'):
        take(project, "record_id,weight\n1,UNK\n")
    with pytest.raises(Refusal, match="column arm"):
        import_records(
            support.shell(project, unblinded=True),
            b"record_id,sex,arm\n1,F,UNK\n",
            "records.csv",
            ImportOptions(missing_codes="UNK", with_allocations=True),
        )
    path = tmp_path / "records.csv"
    take(project, "record_id,sex,sx___1,sx___2\nUNK,F,1,0\n")
    path.write_text(
        "record_id,sex,weight,seen,ward,sx___1,sx___2,sx____1,sx___unk,alias\n"
        "UNK,UNK,-999.0,UNK,East,0,0,0,1,UNKLE\nother,F,,,,0,0,1,0,\n"
    )

    assert command("import_records", "trial", str(path), "--missing-codes=-999, UNK,East,-1")[1] is None

    unknown, other = map(held, project.run.records.order_by("pk"))
    assert unknown == {"ward": "East", "alias": "UNKLE"}
    assert other == {"sex": "F", "sx___1": "0", "sx___2": "0", "sx____1": "1"}
    report = take(project, path.read_text(), missing_codes="UNK,-999")
    assert report.notes == ["Missing data codes that were read as blanks: 4."]


def test_an_equal_number_is_no_change(project):
    take(project, "record_id,weight,alias\n1,160,7\n")

    assert take(project, "record_id,weight\n1,160.0\n").changed == 0
    assert take(project, "record_id,alias\n1,7.0\n").changed == 1


def test_every_bad_cell_is_reported(project):
    with pytest.raises(Refusal) as refused:
        import_rows(project, [{"record_id": name, "weight": "heavy", "sex": "X"} for name in range(300)])

    assert len(refused.value.problems) == str(refused.value).count("\n- Row ") == 600


@pytest.mark.parametrize("options", [[], ["--labels"], ["--no-identifiers"]])
def test_an_export_imports_back_with_no_change(options):
    project = study.load(events=study.EVENTS, modes=[support.mode(variables=["day_0_arm_1.sex"])])
    values = {"alias": "=1+1", "sex": "F", "weight": "70", "height": "170.5", "sx____1": 1, "other": 'a "b",\nc'}
    for event in study.EVENTS:
        record = put(project, "001017", redcap_event_name=event["name"], **values)
    import_rows(project, [{"record_id": "1017", "redcap_event_name": "day_0_arm_1"}], allow_lookalikes=True)
    support.allocate(project, record)
    out, _ = command("export_records", "trial", *options)

    assert take(project, out, blanks_erase=True).unchanged == 2
    assert ("=1+1" in out) == ("--no-identifiers" not in options)


def test_the_raw_layout_is_redcaps(project):
    put(project, "1", sx___2=1, visit_complete=2)

    (row,) = exported("export_records", "trial")

    assert list(row)[:3] == ["record_id", "redcap_data_access_group", "alias"]
    assert [row[name] for name in ("sx___1", "sx___2", "sx____1", "visit_complete")] == ["0", "1", "0", "2"]


def test_a_row_with_no_values_keeps_its_event():
    project = study.load(events=study.EVENTS, modes=[support.mode(variables=["day_0_arm_1.sex"])])
    rows = [("1", "day_0_arm_1"), ("1", "day_7_arm_1"), ("2", "day_0_arm_2"), ("3", "day_0_arm_1")]

    import_rows(project, [{"record_id": name, "redcap_event_name": event} for name, event in rows])

    assert [(row["record_id"], row["redcap_event_name"]) for row in exported("export_records", "trial")] == rows
    assert take(project, command("export_records", "trial")[0]).unchanged == 3


def test_rows_of_a_repeating_form_are_kept_for_export(project):
    repeats = [{"redcap_repeat_instrument": "visit", "redcap_repeat_instance": at, "weight": 70 + at} for at in (1, 2)]

    report = import_rows(project, [{"record_id": "1", **row} for row in repeats])

    assert "repeating forms" in report.notes[0]
    assert [row["weight"] for row in exported("export_records", "trial")] == ["71", "72"]


def test_a_preview_lists_what_would_change_and_names_no_identifier(project, sign_in):
    record, manager = put(project, "1", weight=70), sign_in(project, "data_manager")
    file = upload("r.csv", b"record_id,alias,weight\n1,<Unseen>,71\n")

    page = text(submit(manager, manager.get("/projects/trial/import/"), file=file, check=""))

    assert '>weight</td><td data-label="Now">70</td><td data-label="Would be">71<' in page
    assert ("(identifier)" in page, "Unseen" in page, held(record)["weight"]) == (True, False, "70")


def test_downloads_come_with_labels_without_identifiers_and_as_a_dictionary(project, sign_in):
    put(project, "1", alias="Unseen", sex="F")
    manager = sign_in(project, "data_manager")

    labeled, dictionary = (
        manager.get(f"/projects/trial/downloads/{name}.csv").getvalue()
        for name in ("records-labels-no-identifiers", "dictionary")
    )

    assert (b"North Clinic,Female" in labeled, b"Unseen" in labeled) == (True, False)
    assert read_dictionary(dictionary, "d.csv") == study.FIELDS
    assert b", @HIDDEN" in dictionary
