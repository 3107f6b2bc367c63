from dataclasses import replace

import pytest
from django.urls import reverse

from benchmarks.forms import long_dictionary
from tests import support
from tests.html import Page, submit, text, upload
from tests.redcap import study
from tests.redcap.study import field
from tests.redcap.support import go_live
from tests.support import held, put
from trials.actions.capture.erasure import calculated_from_identifiers
from trials.actions.set_up.configuration import configuring
from trials.actions.set_up.import_dictionary import import_dictionary
from trials.dictionary.fields import parse_choices
from trials.dictionary.file import API_HEADERS, dictionary_row, read_dictionary, write_dictionary
from trials.dictionary.values import limits
from trials.errors import Refusal
from trials.models import Field, Project, schema_of

pytestmark = pytest.mark.django_db
EVENT_FILES = {
    "events": b"event_name,arm_num,day_offset\nFirst visit,1,0\nDeadline to opt out of study,2,5\n",
    "arms": b"arm_num,name\n1,Main\n2,Side\n",
    "form_event_mapping": b"arm_num,unique_event_name,form\n1,first_visit_arm_1,visit\n1,first_visit_arm_1,treatment\n",
}


def as_upload(fields):
    return upload("dictionary.csv", write_dictionary(fields).encode())


def changed(name, **attributes):
    return [replace(each, **attributes) if each.name == name else each for each in study.FIELDS]


def replace_results_with(fields):
    files = {"dictionary": ("d.csv", write_dictionary(fields).encode())}
    import_dictionary("trial", files, actor="tester", replace_results=True)


@pytest.fixture
def project():
    return study.load()


@pytest.fixture
def uploading(project, sign_in):
    """Gives the designer, and the page that answers a new dictionary."""
    designer = sign_in(project, "designer")
    page = designer.get(reverse("admin:trials_project_dictionary", args=[project.pk]))
    return lambda fields: (designer, submit(designer, page, dictionary=as_upload(fields)))


def fields_of(project):
    project.refresh_from_db()
    return schema_of(project).fields


@pytest.mark.parametrize("columns", [17, 18])
def test_the_apis_headers_are_read_with_or_without_annotations(columns):
    rows = [dict(zip(API_HEADERS[:columns], dictionary_row(each), strict=False)) for each in study.FIELDS]

    fields = read_dictionary(support.as_csv(rows), "d.csv")

    assert fields == [each if columns == 18 else replace(each, annotation="") for each in study.FIELDS]


def limits_read(*rows):
    fields = [field(f"d{at}", validation=f"date_{order}", maximum=limit) for at, (order, limit) in enumerate(rows)]
    return [limits(each)[1] for each in read_dictionary(write_dictionary(fields).encode(), "d.csv")]


def test_date_limits_that_a_spreadsheet_respelled_are_read_in_its_order():
    assert limits_read(("ymd", "12/31/2030"), ("dmy", "1/2/2030")) == ["2030-12-31", "2030-01-02"]
    assert limits_read(("dmy", "31-12-2030"), ("mdy", "01-02-2030")) == ["2030-12-31", "2030-01-02"]
    assert limits_read(("ymd", "1/1/2030"), ("dmy", "1/2/2030")) == ["2030-01-01", "2030-02-01"]
    with pytest.raises(Refusal, match="Row 2: The day or the month could be first"):
        limits_read(("ymd", "1/2/2030"))


def test_a_column_of_comments_is_skipped_only_where_it_can_be_no_misspelling():
    rows = [dict(zip(API_HEADERS, dictionary_row(each), strict=True)) | {"Comment": "ok"} for each in study.FIELDS]

    assert read_dictionary(support.as_csv(rows), "d.csv") == study.FIELDS
    with pytest.raises(Refusal, match='"identifer" is not one'):
        read_dictionary(support.as_csv(rows).replace(b"identifier", b"identifer"), "d.csv")


@pytest.mark.parametrize("written", [r"1, Yes \n 0, No", "1, Yes | 0, No | 1, Yes"])
def test_choices_as_an_old_api_gives_them_or_with_one_repeated(written):
    assert parse_choices(written) == [("1", "Yes"), ("0", "No")]


def test_choices_split_at_the_first_comma_and_need_no_code():
    assert parse_choices(" 1,Yes, often|2 , No | Maybe |") == [("1", "Yes, often"), ("2", "No"), ("Maybe", "Maybe")]


def test_all_that_is_unsupported_is_in_one_warning_and_stops_only_a_design_that_needs_it():
    extra = [
        field("lookup", "sql", "select 1"),
        field("shout", "calc", "upper([alias])"),
        field("stamp", annotation="@NOW @IF([sex] = 'F', @HIDDEN, '')"),
    ]

    _, (warning,) = support.load_project({}, study.FIELDS + extra)

    for what in ("file fields (scan)", "sql fields (lookup)", "upper is not supported (shout)", "@NOW (stamp)"):
        assert what in warning
    with pytest.raises(Refusal, match="depends on shout, which never gets a value"):
        study.load(study.FIELDS + extra, strata=["shout"])


@pytest.mark.parametrize("design", [{"strata": ["heavy"]}, {"eligibility": "[heavy] = 1"}, {"strata": ["twice"]}])
@pytest.mark.parametrize(
    "tag", ["@CALCTEXT(if([weight] > 90, 1, 0))", "@calcdate ([seen], 7, 'd')", "@SETVALUE='[sex]'"]
)
def test_a_design_cannot_depend_on_what_a_tag_calculated_in_redcap(design, tag):
    fields = [*study.FIELDS, field("heavy", annotation=tag), field("twice", "calc", "[heavy] * 2")]

    with pytest.raises(Refusal, match="depends on heavy, whose action tag is not followed"):
        study.load(fields, **design)


def test_a_formula_may_arrive_with_an_unknown_field_but_not_be_left_with_one():
    fields = [*study.FIELDS, field("total", "calc", "[weight] + [gone]"), field("half", "calc", "[total] / 2")]

    _, (warning,) = support.load_project({}, fields)

    assert "[gone] is not in this project (total)" in warning
    assert "a field that is not calculated here (half)" in warning
    with pytest.raises(Refusal, match=r"formula of bmi uses \[height\], which would not be"):
        support.load_project({}, [each for each in fields if each.name != "height"])
    with pytest.raises(Refusal, match=r"formula of bmi uses \[wieght\]"):
        support.load_project({}, changed("bmi", choices_or_formula="[wieght] / 2"))


def test_a_field_that_a_tag_calculated_can_become_a_calc_field():
    record = put(
        study.load([*study.FIELDS, field("half", annotation="@CALCTEXT([weight] / 2)")]), "1", weight=90, half=4
    )

    mended = [*study.FIELDS, field("half", "calc", "[weight] / 2")]
    replace_results_with(mended)
    study.load(mended, strata=["half"])

    assert held(record)["half"] == "45"


def test_results_in_a_repeat_keep_their_field(project):
    repeat = {"redcap_repeat_instrument": "visit", "redcap_repeat_instance": 1}
    support.import_rows(project, [{"record_id": 1, "bmi": 31} | repeat])

    with pytest.raises(Refusal, match="Records hold values in bmi"), configuring(project, "tester"):
        Field.objects.get(name="bmi").delete()
    _, warnings = support.load_project({}, [each for each in study.FIELDS if each.name != "bmi"])

    assert warnings[0].endswith("kept because records hold values there: bmi.")


def test_imported_results_of_an_idle_formula_are_marked_and_kept_until_it_is_mended(sign_in):
    project = study.load([*study.FIELDS, field("score", "calc", "log([weight], 10)")])
    record = put(project, "1", weight=100, score=2)
    page = sign_in(project, "site_staff").get(record.form_url(project, "", "visit"))
    assert text(page).count("Its formula is not followed here") == 1

    with pytest.raises(Refusal, match="Records hold values in score"), configuring(project, "tester"):
        Field.objects.get(name="score").delete()
    _, warnings = support.load_project({}, study.FIELDS)
    assert warnings[0].endswith("kept because records hold values there: score.")
    assert held(record)["score"] == "2"

    replace_results_with([*study.FIELDS, field("score", "calc", "sqrt([weight])")])
    assert held(record)["score"] == "10"


def test_an_erasure_lists_the_numbers_that_a_tag_calculated_from_an_identifier():
    tags = {"letters": "@CALCTEXT(length(concat('# ', [alias])))", "twice": "@CALCTEXT(2 * [letters])"}
    tags |= {"copied": "@DEFAULT='[alias]'", "unrelated": "@HIDDEN unlike [alias]"}
    numbers = [field(name, validation="integer", annotation=tag) for name, tag in tags.items()]

    assert calculated_from_identifiers(study.load([*study.FIELDS, *numbers])) == ["letters", "twice", "copied"]


def test_calculations_in_a_circle_are_refused():
    with pytest.raises(Refusal, match="in a circle"):
        study.load([*study.FIELDS, field("hen", "calc", "[egg] + 1"), field("egg", "calc", "[hen] + 1")])


def test_2500_fields_load_and_come_back_as_they_were():
    fields = long_dictionary(10, 250)

    project, warnings = import_dictionary(
        "big", {"dictionary": ("d.csv", write_dictionary(fields).encode())}, actor="t"
    )

    assert (list(fields_of(project).values()), warnings) == (fields, [])


def test_a_project_is_made_from_redcaps_own_files(admin_client):
    files = {kind: upload(f"{kind}.csv", content) for kind, content in EVENT_FILES.items()}
    page = admin_client.get(reverse("admin:trials_project_from_redcap"))

    done = submit(admin_client, page, title="Moved", slug="moved", dictionary=as_upload(study.FIELDS), **files)

    schema = schema_of(Project.objects.get())
    assert [(each.name, each.forms) for each in schema.named_events] == [
        ("first_visit_arm_1", ("visit", "treatment")),
        ("deadline_to_opt_ou_arm_2", ()),
    ]
    assert (schema.arms, text(done).count("file fields (scan)")) == ({1: "Main", 2: "Side"}, 1)
    assert "already has this slug" in text(submit(admin_client, page, title="x", slug="moved"))


def test_a_new_dictionary_shows_its_differences_first_and_loses_nothing(project, uploading):
    record = put(project, "1", ward="East")
    fields = [each for each in changed("pain", label="<Ache>") if each.name not in ("ward", "sure")] + [field("new")]

    designer, page = uploading(fields)

    for line in ("Added field new.", "Removed field sure.", "Pain → &lt;Ache&gt;", "records hold values there: ward"):
        assert line in text(page)
    assert "new" not in fields_of(project)
    submit(designer, page)
    assert fields_of(project).keys() & {"new", "sure", "ward"} == {"new", "ward"}
    assert held(record)["ward"] == "East"


def test_differences_that_have_gone_stale_are_shown_again(project, uploading):
    designer, page = uploading([*study.FIELDS, field("mine")])
    study.load([*study.FIELDS, field("theirs")])

    again = submit(designer, page)

    assert "Removed field theirs." in text(again)
    assert "theirs" in fields_of(project)
    assert "required" in text(submit(designer, again, held=Page(again).main_form.data["held"][:-9]))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (changed("alias", identifier=False), "must stay an identifier"),
        (changed("sex", choices_or_formula="F, Male | M, Female"), "which is in force"),
        (changed("ward", choices_or_formula="1, East | 2, West"), "no longer be among its codes"),
        (changed("dose", branching="[arm] = 'A'"), "would give away"),
    ],
    ids=["identifier", "design", "codes", "arm"],
)
def test_a_live_project_guards_its_dictionary(project, uploading, fields, cause):
    go_live(project)
    support.import_rows(project, [{"record_id": "1", "alias": "AB", "ward": "East"}])

    assert cause in text(uploading(fields)[1])


@pytest.mark.parametrize(
    ("kind", "column"),
    [({}, "home___town"), ({"kind": "checkbox", "choices": "1, Leeds"}, "home___town___1")],
)
def test_an_identifier_named_like_a_checkbox_column_stays_one(project, uploading, kind, column):
    study.load([*study.FIELDS, field("home___town", identifier=True, **kind)])
    go_live(project)
    support.import_rows(project, [{"record_id": "1", column: "1"}])

    assert "home___town, so it must stay" in text(uploading([*study.FIELDS, field("home___town", **kind)])[1])


def test_a_project_file_for_an_existing_project_shows_its_differences_too(project, sign_in):
    designer = sign_in(project, "designer")
    page = designer.get(reverse("admin:trials_project_import"))

    def send(more=""):
        file = upload("p.toml", f'format = 1\nslug = "trial"\ntitle = "T"\ndictionary = "d.csv"\n{more}'.encode())
        return submit(designer, page, project_file=file, dictionary=as_upload([*study.FIELDS, field("new")]))

    assert "names e.csv. Choose that file too" in text(send('events_file = "e.csv"'))
    differences = send()
    assert "new" not in fields_of(project)
    submit(designer, differences)
    assert "new" in fields_of(project)


def test_the_command_prints_the_differences_and_can_stop_there(project, tmp_path):
    (tmp_path / "d.csv").write_text(write_dictionary([*study.FIELDS, field("new")]))

    out, _ = support.command("import_dictionary", "trial", tmp_path / "d.csv", "--check-only")

    assert out.splitlines() == ["Added field new.", "It can be imported. Nothing was stored."]
    assert "new" not in fields_of(project)
