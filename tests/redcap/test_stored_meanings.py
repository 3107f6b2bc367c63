"""A change of set-up never silently alters what records hold, or what it means."""

from dataclasses import replace

import pytest
from django.urls import reverse

from tests import support
from tests.conduct.support import Trial, inspect
from tests.html import submit, text, upload
from tests.redcap import study
from tests.redcap.study import field
from tests.support import command, held
from trials.actions.approval import proposals
from trials.actions.set_up.configuration import configuring, snapshot
from trials.actions.set_up.consequences import NeedsSecondPerson, ReplacesResults
from trials.actions.set_up.project_file import export_project
from trials.audit import chain
from trials.dictionary.file import write_dictionary
from trials.errors import Refusal
from trials.models import Event, Field, Project, schema_of

pytestmark = pytest.mark.django_db
SMOKER, SWAPPED = "1, Smoker | 0, Non-smoker", "0, Smoker | 1, Non-smoker"
FIELDS = [
    *(each for each in study.FIELDS if each.form == "visit"),
    field("smoker", "radio", SMOKER),
    field("nap", validation="time_mm_ss"),
    field("visited"),
    field("dob", validation="integer", identifier=True),
    field("score", "calc", "log([weight], 10)"),
    field("age", "calc", "2026 - [dob]"),
    *(each for each in study.FIELDS if each.form != "visit"),
]
ROWS = [
    {"record_id": 1, "smoker": 1, "sure": 1, "sx___1": 1, "sx___2": 0, "pain": 20, "nap": "10:30", "ward": "East"},
    {"record_id": 2, "smoker": 1, "weight": 100, "score": 2, "visited": "03/04/2020", "seen": "2020-04-03"},
    {"record_id": 3, "smoker": 0, "score": 7, "dob": 1961, "height": "180,5"},
]
ASKING = ("--by", "designer", "--reason", "Labels were the wrong way round")


def changed(name, fields=FIELDS, **attributes):
    return [replace(each, **attributes) if each.name == name else each for each in fields]


def filled(project):
    support.import_rows(project, [{support.SITE: "north"} | row for row in ROWS])
    return project


@pytest.fixture
def trial():
    live = Trial(study.load(FIELDS))
    filled(live.project)
    return live


@pytest.fixture
def importing(tmp_path):
    def run(fields, *options):
        (tmp_path / "d.csv").write_text(write_dictionary(fields))
        return command("import_dictionary", "trial", tmp_path / "d.csv", *options)

    return run


def stored(name):
    return Field.objects.get(name=name).choices_or_formula


def result_of(project, record):
    return held(project.run.records.get(name=record)).get("score")


def field_page(client, name):
    return client.get(reverse("admin:trials_field_change", args=[Field.objects.get(name=name).pk]))


def upload_page(client, project, fields):
    page = client.get(reverse("admin:trials_project_dictionary", args=[project.pk]))
    return submit(client, page, dictionary=upload("d.csv", write_dictionary(fields).encode()))


def test_each_way_of_changing_a_meaning_is_named_with_its_records(trial):
    cases = {
        "smoker, code 1: Smoker → Non-smoker (2 records)": changed("smoker", choices_or_formula=SWAPPED),
        "smoker, code 0: Non-smoker → No (1 record)": changed("smoker", type="yesno", choices_or_formula=""),
        "smoker, code 1: Smoker → 1 (2 records)": changed("smoker", type="text", choices_or_formula=""),
        "sure, code 1: True → No (1 record)": changed("sure", type="radio", choices_or_formula="1, No | 0, Yes"),
        "ward, code East: East → West wing (1 record)": changed("ward", choices_or_formula="East, West wing"),
        "sx, code 1: Cough → Rash (1 record)": changed("sx", choices_or_formula="1, Rash | 2, Cough | -1, Other"),
        "pain, scale: 0 to 100 None | Some | Worst → 0 to 100 Worst | Some | None (1 record)": changed(
            "pain", choices_or_formula="Worst | Some | None"
        ),
        "nap, values entered as time_mm_ss that do not read the same as time (1 record)": changed(
            "nap", validation="time"
        ),
        "visited, values entered as text that do not read the same as date_mdy (1 record)": changed(
            "visited", validation="date_mdy"
        ),
        "height, values entered as number_1dp_comma_decimal that do not read the same as integer (1 record)": changed(
            "height", validation="integer"
        ),
        "weight, label: Weight → Height, which was that of the field height (1 record)": changed(
            "weight", changed("height", label="Weight"), label="Height"
        ),
    }
    head = chain.head(trial.project.pk)

    for said, fields in cases.items():
        with pytest.raises(NeedsSecondPerson) as refusal:
            study.load(fields)
        assert said in refusal.value.problems

    assert chain.head(trial.project.pk) == head


def test_harmless_changes_need_nobody():
    filled(support.go_live(study.load(changed("sx", choices_or_formula="1, Dry cough | 2, Chill | -1, Other"))))
    fields = changed("smoker", type="dropdown", label="Smokes?", choices_or_formula="0, Non-smoker | 9, Ex | 1, Smoker")
    fields = changed("ward", fields, choices_or_formula="East | West | North")
    fields = changed("sx", fields, choices_or_formula="1, Dry\N{NO-BREAK SPACE}cough | 2, Fever | -1, Other")
    fields = changed("seen", fields, validation="date_mdy")
    fields = changed("weight", fields, validation="number_1dp_comma_decimal", maximum="90")
    fields = changed("pregnant", fields, type="radio", choices_or_formula="1, No | 0, Yes")

    study.load([*fields, field("twice", "calc", "[weight] * 2")])

    assert stored("pregnant") == "1, No | 0, Yes"


def test_test_records_can_be_relabeled_freely():
    filled(study.load(FIELDS))

    study.load(changed("smoker", choices_or_formula=SWAPPED))

    assert stored("smoker") == SWAPPED


def test_removing_a_field_and_adding_it_again_is_a_relabeling(trial):
    def swap_by_replacing():
        with configuring(trial.project, "designer"):
            row = Field.objects.get(name="smoker")
            row.delete()
            row.choices_or_formula = SWAPPED
            row.save()

    with pytest.raises(NeedsSecondPerson):
        swap_by_replacing()


def test_swapped_events_and_sites_and_codes_in_repeats_are_found():
    def load(fields=FIELDS, days=("Day 0", "Day 7"), sites=("North", "South")):
        events = [each | {"label": label} for each, label in zip(study.EVENTS, days, strict=False)]
        listed = [{"code": code, "name": name} for code, name in zip(("north", "south"), sites, strict=True)]
        return support.load_project({"sites": listed, "events": events, "randomization": design}, fields)[0]

    design = {"field": "day_0_arm_1.arm", "modes": [support.mode(variables=["day_0_arm_1.sex"])]}
    row = {"record_id": 1, support.SITE: "north", "redcap_event_name": "day_7_arm_1", "weight": 80}
    repeat = {"redcap_repeat_instrument": "visit", "redcap_repeat_instance": 1, "smoker": 1}
    support.import_rows(support.go_live(load()), [row, row | repeat])

    with pytest.raises(NeedsSecondPerson, match="day_7_arm_1, label: Day 7 → Day 0"):
        load(days=("Day 7", "Day 0"))
    with pytest.raises(NeedsSecondPerson, match="north, name: North → South"):
        load(sites=("South", "North"))
    with pytest.raises(NeedsSecondPerson, match="smoker, code 1"):
        load(changed("smoker", choices_or_formula=SWAPPED))
    with pytest.raises(Refusal, match="smoker that would no longer be among its codes"):
        load(changed("smoker", choices_or_formula="0, Non-smoker"))
    load(days=("Day 0", "Week 1"), sites=("North Clinic", "South"))


def test_the_field_page_shows_the_change_and_asks_a_second_person(trial, tmp_path):
    designer = trial.client("designer")

    asked = submit(designer, field_page(designer, "smoker"), choices_or_formula=SWAPPED)
    assert "code 1: Smoker → Non-smoker (2 records)" in text(asked)
    assert "Nothing was saved yet" in text(submit(designer, asked, _reason=" "))
    assert "Nothing was saved yet" in text(submit(designer, asked, _reason="Why", choices_or_formula="1, A | 0, B"))
    assert "A second person must approve it" in text(submit(designer, asked, _reason="Wrong way round"))

    request = trial.project.proposals.get(state="open")
    assert stored("smoker") == SMOKER
    with pytest.raises(Refusal, match="a second person must approve"):
        trial.approve(request, "designer")
    approver = trial.client("investigator")
    page = approver.get(request.url)
    assert "code 0: Non-smoker → Smoker (1 record)" in text(page)
    submit(approver, page, password=support.PASSWORD)
    assert stored("smoker") == SWAPPED
    entry = support.entries(trial.project, "configured")[-1]
    assert (list(entry.details["changes"]), entry.details["reason"]) == (["field smoker"], "Wrong way round")
    assert support.verification(trial.project) is None
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


def test_an_uploaded_dictionary_waits_whole_for_approval(trial):
    designer = trial.client("designer")
    fields = changed("score", changed("smoker", choices_or_formula=SWAPPED), choices_or_formula="sqrt([weight])")
    page = upload_page(designer, trial.project, [*fields, field("new", form="later")])

    assert "code 1: Smoker → Non-smoker (2 records)" in text(page)
    again = submit(designer, page, _reason="Wrong way round")
    assert "Confirm it" in text(again)
    submit(designer, again, _replace_results="on")
    request = trial.project.proposals.get(state="open")
    assert not Field.objects.filter(name="new").exists()
    assert "Added field new." in request.summary["Every change to the dictionary"]
    assert "2 → 10" not in request.summary_json + request.payload_json

    trial.approve(request)

    assert list(schema_of(Project.objects.get()).fields.values()) == [*fields, field("new", form="later")]
    assert result_of(trial.project, "2") == "10"


def test_the_command_refuses_until_it_has_a_reason_and_two_people(trial, importing):
    fields = changed("smoker", choices_or_formula=SWAPPED)

    out, error = importing(fields, "--check-only")
    assert ("code 1: Smoker → Non-smoker (2 records)" in out, error) == (True, None)
    assert "add --by USER and --reason" in importing(fields, "--replace-results")[1]
    assert "takes a designer" in importing(fields, "--by", "monitor", "--reason", "Why")[1]
    assert "a second person must approve" in importing(fields, *ASKING, "--approved-by", "designer")[1]
    assert "cannot approve" in importing(fields, *ASKING, "--approved-by", "site_staff")[1]
    assert (stored("smoker"), trial.project.proposals.filter(kind="relabeling").count()) == (SMOKER, 0)

    assert importing(fields, *ASKING, "--approved-by", "statistician")[0].endswith("Imported trial: A trial\n")
    assert stored("smoker") == SWAPPED


def test_an_approved_project_file_gives_the_set_up_that_it_states(trial, tmp_path):
    files = export_project(trial.project, "tester")
    document = files["project.toml"].replace("A trial", "Renamed").replace('"North Clinic"', '"Northern"')
    (tmp_path / "project.toml").write_text(document.replace("target = 0", "target = 500"))
    (tmp_path / "dictionary.csv").write_text(write_dictionary(changed("smoker", choices_or_formula=SWAPPED)))
    importing = ("import_project", tmp_path / "project.toml")

    assert "a second person" in command(*importing)[1]
    assert "waits for approval" in command(*importing, *ASKING)[0]
    request = trial.project.proposals.get(state="open")
    assert request.summary["Also changed"] == ["project", "site north", "randomization draft"]
    trial.approve(request)

    approved = snapshot(Project.objects.get())
    assert (approved["project"]["title"], approved["randomization draft"]["target"]) == ("Renamed", 500)
    assert command(*importing)[1] is None
    assert snapshot(Project.objects.get()) == approved
    assert support.verification(trial.project) is None


def test_a_request_never_overwrites_a_later_change(trial, importing):
    importing(changed("smoker", choices_or_formula=SWAPPED), *ASKING)
    request = trial.project.proposals.get(state="open")
    study.load(changed("smoker", note="Ever"))
    with pytest.raises(Refusal, match="has changed since this was asked for: field smoker"):
        trial.approve(request)
    proposals.decline(trial.access("designer"), request, "Out of date")

    importing(changed("smoker", note="Ever", choices_or_formula=SWAPPED), *ASKING)
    study.load([*changed("weight", changed("smoker", note="Ever"), note="Later"), field("new", form="treatment")])
    trial.approve(trial.project.proposals.get(state="open"))

    fields = schema_of(Project.objects.get()).fields
    assert (stored("smoker"), fields["weight"].note, "new" in fields) == (SWAPPED, "Later", True)


def test_a_mended_formula_replaces_results_only_when_told(importing):
    project = filled(study.load(FIELDS))
    mended = changed("score", choices_or_formula="sqrt([weight])")

    out, error = importing(mended)

    for said in ("would be replaced in 1 record", "would be blanked in 1 record", "2 → 10; 7 → (blank)"):
        assert said in out
    assert "add --replace-results" in error
    assert importing(mended, "--check-only")[1] is None
    assert [result_of(project, name) for name in "23"] == ["2", "7"]
    assert importing(mended, "--replace-results")[1] is None
    assert [result_of(project, name) for name in "23"] == ["10", None]
    assert support.verification(project) is None


def test_a_formula_that_gives_the_same_results_is_not_asked_about():
    project = study.load(FIELDS)
    support.put(project, "1", weight=100, score="2.0")

    study.load(changed("score", choices_or_formula="[weight] / 50"))

    assert result_of(project, "1") == "2"


@pytest.mark.parametrize("formula", ["2027 - [dob]", "upper([dob])"], ids=["changed", "no longer followed"])
def test_results_from_an_identifier_are_counted_but_not_quoted(formula):
    filled(study.load(FIELDS))

    with pytest.raises(ReplacesResults) as refusal:
        study.load(changed("age", choices_or_formula=formula))

    (said,) = refusal.value.problems
    assert said.startswith("age: the result would be")


def test_adding_the_field_that_a_formula_lacked_is_asked_about():
    fields = changed("score", choices_or_formula="[dose_mg] * 2")
    filled(study.load(fields))

    with pytest.raises(ReplacesResults, match="blanked in 2 records"):
        study.load([*fields, field("dose_mg", form="treatment")])


def test_an_event_that_a_formula_names_cannot_be_removed():
    fields = changed("score", choices_or_formula="[day_7_arm_1][weight]")
    project = support.load_project({"events": study.EVENTS}, fields)[0]

    with pytest.raises(Refusal, match="would not be in this project"), configuring(project, "tester"):
        Event.objects.get(name="day_7_arm_1").delete()


def test_the_field_page_previews_results_and_holds_to_what_it_showed(sign_in):
    project = filled(study.load(FIELDS))
    designer = sign_in(project, "designer")

    asked = submit(designer, field_page(designer, "score"), choices_or_formula="sqrt([weight])")
    assert "2 → 10; 7 → (blank)" in text(asked)
    submit(designer, asked)
    assert "2 → 100" in text(submit(designer, asked, _replace_results="on", choices_or_formula="[weight]"))
    assert result_of(project, "2") == "2"

    submit(designer, asked, _replace_results="on")
    assert result_of(project, "2") == "10"


def test_an_upload_previews_results_and_needs_its_tick(sign_in):
    project = filled(study.load(FIELDS))
    designer = sign_in(project, "designer")

    page = submit(designer, upload_page(designer, project, changed("score", choices_or_formula="sqrt([weight])")))
    assert ("would be blanked in 1 record" in text(page), result_of(project, "3")) == (True, "7")

    submit(designer, page, _replace_results="on")
    assert result_of(project, "3") is None
