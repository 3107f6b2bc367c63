import pytest
from django.db import IntegrityError, transaction

from randomization.lists.stock import running_low, stock, switch
from randomization.methods.schedules import short_form_workbook
from randomization.models import Allocation, Randomization
from tests import support
from tests.html import submit, text
from tests.lists.support import FIELDS, activate, drawn, enroll, expected, list_project
from trials.actions.set_up.projects import open_run
from trials.errors import Refusal

pytestmark = pytest.mark.django_db
HEADER = "redcap_randomization_number,redcap_randomization_group,redcap_data_access_group"


@pytest.fixture
def project():
    return list_project()


@pytest.fixture
def table(tmp_path):
    def write(header=HEADER, **arms_by_site):
        rows = [f"{at},{arm},{site}" for site, arms in arms_by_site.items() for at, arm in enumerate(arms, 1)]
        (tmp_path / "table.csv").write_text("\n".join([header, *rows]))
        return tmp_path / "table.csv"

    return write


def turn(project, to_open, **which):
    switch(support.shell(project), which, to_open=to_open)


def main_segment(project, folder):
    assert activate(drawn(folder)) is None
    turn(project, False, segment="Escalation")
    turn(project, True, segment="Main")


def test_the_example_is_served_cohort_by_cohort_and_then_by_site(project, tmp_path):
    assert enroll(project) == "-"
    assert activate(drawn(tmp_path)) is None

    assert enroll(project, 21) == expected("Escalation//C1") + "-"
    turn(project, True, segment="Escalation", cohort="C2")
    assert enroll(project, 5, "south") == expected("Escalation//C2")[:5]
    turn(project, False, segment="Escalation")
    assert enroll(project) == "-"
    turn(project, True, segment="Main")
    assert enroll(project, 101) == expected("Main/N/") + "-"
    assert (enroll(project, 7, "south"), enroll(project, 1, "elsewhere")) == (expected("Main/S/")[:7], "-")

    failures = {each.details["failure"] for each in support.entries(project, "randomization_refused")}
    assert failures == {"list_exhausted"}
    assert list(Allocation.objects.order_by("number").values_list("number", flat=True)) == list(range(1, 133))
    assert support.verification(project) is None


def test_two_open_cohorts_are_filled_in_order(project, tmp_path):
    activate(drawn(tmp_path))
    turn(project, True, segment="Escalation")

    assert enroll(project, 41) == expected("Escalation//C1") + expected("Escalation//C2") + "-"


def test_a_table_is_used_in_file_order_across_pages_with_numbers_repeated_between_sites(project, table):
    north = "".join("AP"[bin(at).count("1") % 2] for at in range(450))
    assert activate(table(north=north, south="PAAP")) is None

    assert (enroll(project, 2, "south"), enroll(project, 451), enroll(project, 3, "south")) == (
        "PA",
        north + "-",
        "AP-",
    )
    assert support.verification(project) is None


def test_factors_match_as_their_fields_do_and_a_blank_one_is_named(project, table):
    assert activate(table("redcap_randomization_number,Arm,DOSE", **{"1.50": "PA", "2": "AP"})) is None
    blank = support.put(project, "blank")

    failure = support.allocate(project, blank)[0].failure

    assert (failure.code, failure.field) == ("strata_value_missing", "dose")
    assert enroll(project, dose="1.5") + enroll(project, dose="02") == "PA"
    assert [row["dose"] for row in support.exported("export_allocations", "trial")] == ["1.5", "02"]


def test_a_move_or_an_imported_allocation_takes_and_frees_no_place(project, table):
    activate(table(north="APPA", south="PAAP"))
    support.import_rows(
        project, [{"record_id": "old", support.SITE: "north", "arm": "C"}], with_allocations=True, skip_used=False
    )
    first = enroll(project)
    support.put(project, "r1", "south")

    assert (first, enroll(project), enroll(project, site="south")) == ("A", "P", "P")
    assert support.verification(project) is None


def test_the_database_itself_refuses_to_give_a_place_twice(project, table):
    activate(table(north="AP"))
    enroll(project)
    twin = Allocation.objects.get()
    twin.pk, twin.number, twin.record = None, 2, support.put(project, "other")

    with pytest.raises(IntegrityError), transaction.atomic():
        twin.save()


def test_an_extension_and_an_added_stratum_carry_on_where_the_lists_stood(project, tmp_path):
    main_segment(project, tmp_path / "first")
    assert (enroll(project, 79), running_low(Randomization(project))) == (expected("Main/N/")[:79], False)
    assert (enroll(project, 1), running_low(Randomization(project))) == (expected("Main/N/")[79], True)
    enroll(project, 20)

    longer = drawn(tmp_path / "second", Schemes="PBR4,2,2of4,10,Y", Strata="C,Site,Centre,,centre")
    out, error = support.command("activate_list", "trial", longer)

    assert (error, "as an extension" in out, running_low(Randomization(project))) == (None, True, False)
    rows = [line.split(",") for line in (longer / "schedule.csv").read_text().splitlines()]
    assert enroll(project, 41) == "".join(row[8] for row in rows if row[2] == "N")[100:] + "-"
    assert enroll(project, 4, "centre") == "".join(row[8] for row in rows if row[2] == "C")[:4]
    assert [each.is_open for each in stock(support.shell(project, True))] == [False] * 2 + [True] * 5
    assert "no longer begins with the places already used" in activate(tmp_path / "first/out", "--reason", "Back")
    assert support.verification(project) is None


def test_other_lists_replace_those_in_use_only_with_a_reason_and_no_place_comes_round_again(project, tmp_path):
    first, other = drawn(tmp_path / "first"), drawn(tmp_path / "other", seeds=[1, 2, 3, 4])
    activate(first)
    before = enroll(project, 7)

    assert "give a reason" in activate(other)
    assert activate(other, "--reason", "The first was seen") is None
    enroll(project, 3)
    assert activate(first, "--reason", "It was not") is None

    assert before + enroll(project, 14) == expected("Escalation//C1") + "-"
    assert support.entries(project, "list_activated")[1].details["reason"] == "The first was seen"
    assert support.verification(project) is None


def test_a_table_that_is_lengthened_or_corrected_beyond_its_used_rows_carries_on(project, table):
    activate(table(north="APPA"))
    enroll(project, 2)

    assert activate(table(north="APPAPA")) is None
    assert "give a reason" in activate(table(north="APAPPA"))
    assert activate(table(north="APAPPA"), "--reason", "Rows 3 and 4 were swapped") is None
    assert enroll(project, 5) == "APPA-"


def test_dummy_and_live_never_meet(project, tmp_path, table):
    dummy, live = drawn(tmp_path / "dummy"), drawn(tmp_path / "live", "--live", seeds=[5, 6, 7, 8])
    assert "A live schedule cannot serve a test run" in activate(live)
    assert (activate(dummy), activate(table(north="APPA"))) == (None, None)

    open_run(project, "tester", kind="live")

    assert enroll(project) == "-"
    assert "A dummy schedule cannot serve a live run" in activate(dummy)
    assert "A dummy schedule cannot serve a live run" in activate(dummy / "redcap_allocation.csv")
    assert "same seeds" in activate(drawn(tmp_path / "reused", "--live"))
    assert "same table" in activate(table(north="APPA"))
    assert activate(live) is None
    assert enroll(project) in "AP"


@pytest.mark.parametrize(
    ("design", "content", "named"),
    [
        ({}, "arm,shoe\nA,9\nP,9", 'factor "shoe" is not a field'),
        ({}, "arm,sex\nA,X\nP,X", 'value "X" of the factor sex'),
        ({}, "arm,sex\nA,F\nP,", "Column sex: a row has a blank factor"),
        ({}, "redcap_randomization_number,arm\n1.23457E+11,A\n2,P", "row 2: The number '1.23457E+11' has been damaged"),
        ({}, "redcap_randomization_number,arm\n1,A\n#N/A,P", "row 3: The number '#N/A' has been damaged"),
        ({}, "arm,initials\nA,x\nP,x", "marked as an identifier"),
        ({}, "arm\nA\nZ", 'arm "Z" is not one of the choices'),
        ({"modes": [support.mode(variables=[])]}, "arm\nA\nC", "not one of the design's"),
        ({"strata": ["sex"]}, "arm\nA\nP", "stratified by sex, but the list has no such factor"),
        ({"method": "minimization", "modes": [support.mode()]}, "arm\nA\nP", "randomizes by minimization"),
    ],
)
def test_a_list_that_does_not_fit_the_project_is_refused(tmp_path, design, content, named):
    project = list_project(**design)
    (tmp_path / "table.csv").write_text(content)

    assert named in activate(tmp_path / "table.csv")
    assert not project.run.list_versions.exists()


def test_the_dictionary_cannot_be_pulled_from_under_a_list(project, table):
    activate(table("redcap_randomization_number,arm,dose", **{"1": "AP"}))

    with pytest.raises(Refusal, match="factor dose is not a field"):
        support.make_project(fields=FIELDS[:-1], method="list", modes=[])


@pytest.mark.parametrize("shown", [False, True])
def test_only_statisticians_get_positions_and_ids_unless_the_design_shows_ids(table, sign_in, shown):
    project = list_project(blinded=False, show_list_ids=shown)
    path = table(north="AP")
    path.write_text(path.read_text().replace("1,A", "KIT-77,A"))
    activate(path)
    enroll(project)
    record = project.run.records.get()

    assert (b"KIT-77" in sign_in(project, "site_staff").get(record.url(project)).content) == shown
    assert support.exported("export_allocations", "trial")[0].get("list_id") == ("KIT-77" if shown else None)
    (row,) = support.exported("export_diagnostics", "trial")
    assert (row["list_id"], row["list_position"], row["arm"]) == ("KIT-77", "1", "A")
    assert not any("KIT-77" in str(row) for row in support.exported("export_audit", "trial"))


@pytest.mark.parametrize(
    ("statement", "named"),
    [
        ("UPDATE randomization_allocation SET arm = 'C' WHERE number = 2", "Allocation 2"),
        ("UPDATE randomization_allocation SET list_position = 4 WHERE number = 2", "Allocation 2"),
        ("UPDATE randomization_allocation SET list_id = 'x' WHERE number = 1", "Allocation 1"),
        ("""UPDATE randomization_listpage SET text = replace(text, '"4","A"', '"4","P"')""", "List version 1"),
        ("DELETE FROM randomization_listpage", "List version 1"),
        ("UPDATE randomization_listversion SET text = replace(text, 'north', 'south')", "List version 1"),
        ("UPDATE randomization_openlists SET text = '[]'", "open lists"),
    ],
)
def test_verify_catches_tampering_with_used_and_unused_places(project, table, statement, named):
    activate(table(north="APPA"))
    enroll(project, 2)

    with support.guards_lifted() as cursor:
        cursor.execute(statement)

    assert named in support.verification(project)


def numbered(path, first, arms):
    path.write_text(
        "\n".join(["redcap_randomization_number,arm", *(f"{at},{arm}" for at, arm in enumerate(arms, first))])
    )
    return path


def test_a_new_table_that_happens_to_begin_alike_is_used_from_its_first_row(project, tmp_path):
    activate(numbered(tmp_path / "t.csv", 1, "APPAPAAP"))
    enroll(project, 2)

    assert "give a reason" in activate(numbered(tmp_path / "t.csv", 501, "APAPPPAA"), "--reason", " ")
    assert activate(tmp_path / "t.csv", "--reason", "New packs") is None

    assert enroll(project, 9) == "APAPPPAA-"
    assert support.entries(project, "list_activated")[-1].details["source"] == "an uploaded table"


def test_a_table_that_would_give_a_used_number_again_is_refused(project, tmp_path):
    activate(numbered(tmp_path / "t.csv", 1, "APPAPAAP"))
    enroll(project, 4)

    assert "id 1 a second time" in activate(numbered(tmp_path / "t.csv", 1, "APAAPAPP"), "--reason", "Row 3 was wrong")
    assert activate(numbered(tmp_path / "t.csv", 5, "PAPP"), "--reason", "The rest of it") is None
    assert enroll(project, 5) == "PAPP-"


def test_a_schedules_own_redcap_table_carries_on_where_the_schedule_stood(project, tmp_path):
    (tmp_path / "w.xlsx").write_bytes(short_form_workbook("AP", block_sizes=[4], length=40))
    support.command("schedule", tmp_path / "w.xlsx", "--seeds", 1, 2, 3, 4, "--out", tmp_path / "out")
    arms = "".join(line.split(",")[1] for line in (tmp_path / "out/redcap_allocation.csv").read_text().split()[1:])
    activate(tmp_path / "out")
    before = enroll(project, 5)

    assert activate(tmp_path / "out/redcap_allocation.csv", "--reason", "The same, as a table") is None
    assert before + enroll(project, 36) == arms + "-"
    assert support.verification(project) is None


def test_allocations_that_testers_have_seen_cannot_go_live_in_another_file(project, tmp_path):
    (tmp_path / "w.xlsx").write_bytes(short_form_workbook("AP", block_sizes=[4], length=20, factors={"sex": "FM"}))
    support.command("schedule", tmp_path / "w.xlsx", "--seeds", 1, 2, 3, 4, "--out", tmp_path / "out", "--live")
    table = (tmp_path / "out/redcap_allocation.csv").read_bytes()
    (tmp_path / "saved.csv").write_bytes(table.replace(b",", b";"))
    assert activate(tmp_path / "saved.csv") is None

    open_run(project, "tester", kind="live")

    assert all("a test run" in activate(tmp_path / path) for path in ("out", "out/redcap_allocation.csv"))


def test_where_ids_are_shown_an_extension_cannot_give_one_twice(tmp_path):
    project = list_project(show_list_ids=True)
    main_segment(project, tmp_path / "first")
    enroll(project, site="south")
    longer = {"Schemes": "PBR4,2,2of4,10,Y"}

    assert "id 141 a second time" in activate(drawn(tmp_path / "moved", **longer))
    assert activate(drawn(tmp_path / "named", **longer, Study="Key,Value\nIdFormat,{stratum}{cohort}-{n}")) is None


def test_a_sites_name_never_takes_another_sites_list(project, table):
    sites = [{"code": "west", "name": "North"}, *({"code": code, "name": "General"} for code in ("g1", "g2"))]
    support.load_project({"sites": sites}, FIELDS)

    assert '"General" could be g1 or g2' in activate(table(General="AP"))
    assert activate(table(north="AP")) is None
    assert (enroll(project, site="west"), enroll(project, site="north")) == ("-", "A")


def test_submitting_a_form_takes_the_next_place_too(table, sign_in):
    project = list_project(on_submit="baseline")
    activate(table(north="PA"))
    nurse = sign_in(project, "site_staff")

    pages = [
        text(
            submit(
                nurse, nurse.get(support.put(project, name).form_url(project, "", "baseline")), baseline_complete="2"
            )
        )
        for name in "123"
    ]

    assert list(Allocation.objects.order_by("number").values_list("source", "arm")) == [
        ("submit", "P"),
        ("submit", "A"),
    ]
    assert "No place in the randomization list is open" in pages[2]


def test_strata_that_one_record_could_both_fit_are_refused(tmp_path):
    list_project()

    assert "could fit both" in activate(drawn(tmp_path, Strata="N2,Site,North again,,NORTH"))
