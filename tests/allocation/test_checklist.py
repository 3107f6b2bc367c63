"""The page behind Randomize says what to fix, in the questions' own words, and warns of what is left undone."""

import re
from itertools import product

import pytest
from django.urls import reverse
from django.utils.html import strip_tags

from randomization.allocation.batch import run_batch
from randomization.allocation.screening import unknowns_of
from randomization.models import Allocation, Randomization
from randomization.templatetags.randomization import refusals_in_words
from tests import support
from tests.html import Page, submit, text
from tests.redcap.study import field
from tests.support import mode, put
from trials.actions.set_up.configuration import configuring
from trials.dictionary.calculations import recalculate
from trials.dictionary.checklist import State, checklist
from trials.dictionary.record import RecordValues
from trials.errors import Refusal
from trials.logic import parse
from trials.models import schema_of

pytestmark = pytest.mark.django_db

FIELDS = [
    *support.FIELDS[:9],
    field("preg", "yesno", form="baseline", label="Is she pregnant?", branching='[sex] = "F"'),
    field("egfr", form="labs", validation="number", label="eGFR"),
    field("note", form="labs", label="Note <b>"),
    field("secret", "yesno", form="labs", label="Imported", annotation="@HIDDEN"),
    field("drugs", "checkbox", "1, Warfarin | 2, Heparin", "labs"),
    field("pain", "radio", "1, Mild | 2, Moderate | 3, Severe", "labs", label="Pain"),
    field("fit", "calc", 'if([age] = "", "", if([age] < 18 or [preg] = 1, 0, 1))', "labs", label="Fit"),
    *support.FIELDS[9:],
    field("outcome", form="follow_up", label="Outcome"),
]


def trial(**design):
    return support.make_project(fields=FIELDS, **design)


def page_of(record):
    return reverse("randomize", args=["trial", record.pk])


def reads(response):
    return " ".join(strip_tags(text(response).partition("<main")[2]).split())


def linked_questions(response):
    return {link.partition("#div_id_")[2] for link in Page(response).links} - {""}


def criteria(project, rule, **values):
    schema = schema_of(project)
    held = recalculate(schema, RecordValues().updated({name: str(value) for name, value in values.items()}))
    record = unknowns_of(Randomization(project).version().spec, schema, "1", held)
    return checklist(record, parse(rule), ""), record


def in_words(criterion):
    parts = f"[{'; '.join(map(in_words, criterion.parts))}]" if criterion.parts else criterion.wanted
    return f"{criterion.state}: {criterion.subject}: {parts}"


def test_a_man_of_17_is_told_of_his_age_and_not_sent_to_a_hidden_question(sign_in):
    project = trial(eligibility='[age] >= 18 and [preg] <> "1" and [egfr] > 30')

    response = sign_in(project, "site_staff").get(page_of(put(project, "1", age=17, sex="M")))

    assert "Not met Age Must be at least 18 Is 17 Change" in reads(response)
    assert "Met Is she pregnant? Must be anything but Yes Not asked, because of the answer to Sex" in reads(response)
    assert "Unanswered eGFR Must be above 30 No answer Answer" in reads(response)
    assert "has no answer" not in reads(response)
    assert "[age]" not in text(response)
    assert linked_questions(response) == {"age", "sex", "egfr"}


WORDS = [
    ("18 <= [age]", {"age": 18}, ["Met: Age: at least 18"]),
    ("[smoker]", {"smoker": 0}, ["Not met: Smoker: Yes"]),
    ('[age] <> ""', {}, ["Unanswered: Age: answered"]),
    ("[pain] >= 2", {"pain": 1}, ["Not met: Pain: Moderate or Severe"]),
    ("[pain] = 1 or [pain] = 3.0", {"pain": 3}, ["Met: Pain: Mild or Severe"]),
    ('[egfr] = "" or [egfr] > 30', {}, ["Met: eGFR: blank or above 30"]),
    ('[seen_on] < "2020-01-31"', {"seen_on": "2021-01-01"}, ["Not met: Seen on: before 31-01-2020"]),
    ("[drugs(1)] = 0", {"drugs___1": 1}, ["Not met: Drugs (choice=Warfarin): Unchecked"]),
    ("[note] > 3", {"note": "many"}, ["Cannot be judged: Note: above 3"]),
    ("[egfr] / ([age] + 1) < [age]", {"age": 9}, ["Unanswered: eGFR ÷ (Age + 1): below Age"]),
    ("max([age], [egfr]) > 5", {"age": 9}, ["Met: the greatest of Age, eGFR: above 5"]),
    (
        'rounddown(datediff([seen_on], "2020-01-01", "y")) >= 2',
        {"seen_on": "2019-01-01"},
        ["Not met: (years between Seen on and 2020-01-01), rounded down: at least 2"],
    ),
    (
        '[sex] = "M" or ([preg] = 0 and [age] < 50)',
        {"sex": "F", "age": 30},
        [
            "Unanswered: At least one of these: [Not met: Sex: Male; Unanswered: All of these: "
            "[Unanswered: Is she pregnant?: No; Met: Age: below 50]]"
        ],
    ),
    (
        "[fit] = 1",
        {"sex": "F", "age": 17, "preg": 0},
        ["Met: Age: answered", "Not met: Age: at least 18", "Met: Is she pregnant?: anything but Yes"],
    ),
    (
        "[fit] = 1",
        {"sex": "M"},
        ["Unanswered: Age: answered", "Unanswered: Age: at least 18", "Met: Is she pregnant?: anything but Yes"],
    ),
    ("[band] = 2", {"age": 40}, ["Not met: Age: at least 65"]),
]


def test_each_criterion_is_in_the_words_of_its_questions():
    project = trial()

    for rule, values, expected in WORDS:
        assert list(map(in_words, criteria(project, rule, **values)[0])) == expected, rule


def test_everything_is_met_exactly_when_screening_finds_the_record_eligible():
    project = trial()
    rules = [rule for rule, _, _ in WORDS] + ["[fit] <> 0", "[fit] = 0", "[fit] and [band] = 1", '[fit] = ""']
    rules += ['([age] = "" or [age] > 18) and [age] <> 40', "[preg] = 0 or [band] <> 1"]

    for rule, age, sex, preg in product(rules, ("", 17, 40, 70), ("", "F", "M"), ("", 0, 1)):
        found, record = criteria(project, rule, age=age, sex=sex, preg=preg, smoker=1)
        all_met = all(each.state == State.MET for each in found)
        assert all_met == (record.condition(parse(rule), "") is True), (rule, age, sex, preg)


def test_a_needed_question_that_is_hidden_leads_to_the_one_that_hides_it(sign_in):
    project = trial(modes=[mode(variables=["preg"])])
    record = put(project, "1", sex="M")

    response = sign_in(project, "site_staff").get(page_of(record))

    assert "The form does not ask it, because of the answer to Sex." in reads(response)
    assert linked_questions(response) == {"sex"}
    (line,) = refusals_in_words(support.shell(project), run_batch(support.shell(project), record.pk)["refusals"])
    assert line["url"].endswith("#div_id_sex")


def test_a_question_that_no_form_shows_gets_no_link(sign_in):
    project = trial(eligibility="[secret] = 1")

    response = sign_in(project, "site_staff").get(page_of(put(project, "1", sex="M")))

    assert "Unanswered Imported" in reads(response)
    assert linked_questions(response) == {"sex"}


def test_earlier_forms_that_are_not_started_are_warned_of_but_stop_nobody(sign_in):
    project = trial()
    nurse, record = sign_in(project, "site_staff"), put(project, "1", sex="F", age=40)

    asked = nurse.get(page_of(record))

    # Labs holds a calculated value, which nobody entered.
    assert re.findall("The earlier form (.*?) has not been started", reads(asked)) == ["Labs"]
    assert record.form_url(project, "", "labs") in Page(asked).links
    assert "is randomized" in text(submit(nurse, asked))
    assert "not been started" not in text(nurse.get(page_of(put(project, "2", sex="F", egfr=50))))


def test_only_earlier_events_of_the_same_series_are_warned_of(sign_in):
    events = [
        {"name": "other_arm_2", "label": "Other", "forms": ["labs"]},
        {"name": "first_arm_1", "label": "First", "forms": ["labs"]},
        {"name": "day_arm_1", "label": "Day", "forms": ["baseline", "randomization", "follow_up"]},
        {"name": "last_arm_1", "label": "Last", "forms": ["labs"]},
    ]
    fields = [each for each in FIELDS if each.name != "fit"]
    project = support.make_project(fields=fields, events=events)
    record = put(project, "1", redcap_event_name="day_arm_1", sex="F")

    said = reads(sign_in(project, "site_staff").get(page_of(record)))

    assert re.findall(r"The earlier form (\w+ \(\w+)", said) == ["Labs (First"]


@pytest.mark.parametrize(("initials", "warned"), [("", True), ("?", True), ("AB", False)])
def test_a_check_for_duplicates_that_cannot_run_is_warned_of(sign_in, initials, warned):
    project = trial(duplicate_fields=["initials", "age"])

    asked = sign_in(project, "site_staff").get(page_of(put(project, "1", sex="F", age=40, initials=initials)))

    assert ("Without an answer to Initials, nobody can check" in reads(asked)) == warned
    assert "an answer to Age" not in reads(asked)


@pytest.mark.parametrize(
    ("status", "button"), [("complete", "Save, and randomize if Complete"), ("any", "Save and randomize")]
)
def test_a_form_that_randomizes_says_so_only_while_it_would(sign_in, status, button):
    project = trial(on_submit="labs", on_submit_status=status)
    nurse, record = sign_in(project, "site_staff"), put(project, "1", sex="F")
    labs = record.form_url(project, "", "labs")

    assert f">{button}</button>" in text(nurse.get(labs))
    assert button not in text(nurse.get(record.form_url(project, "", "baseline")))
    assert button not in text(sign_in(project, "data_manager").get(labs))
    assert "is randomized" in text(submit(nurse, nurse.get(labs), labs_complete="2"))
    assert button not in text(nurse.get(labs))


def test_a_form_that_randomizes_warns_before_it_is_saved(sign_in):
    project = trial(on_submit="labs", duplicate_fields=["initials", "egfr"])

    form = sign_in(project, "site_staff").get(put(project, "1").form_url(project, "", "labs"))

    assert "The earlier form Baseline has not been started." in reads(form)
    assert "Without an answer to Initials" in reads(form)
    assert 'data-until-answered="egfr">' in text(form)


def test_after_a_refusal_it_says_to_save_the_form_again(sign_in):
    project = trial(on_submit="labs", eligibility="[age] >= 18")
    nurse, record = sign_in(project, "site_staff"), put(project, "1", sex="F", age=17)
    labs = record.form_url(project, "", "labs")

    refused = submit(nurse, nurse.get(labs), labs_complete="2")

    assert "save Labs again, as Complete" in reads(refused)
    assert labs in Page(refused).links
    put(project, "1", age=71)
    assert not Allocation.objects.exists()
    assert "is randomized" in text(submit(nurse, nurse.get(labs)))


def test_a_site_is_given_by_its_name():
    project = trial(eligibility='[redcap_data_access_group] <> "south"')
    with configuring(project, "tester"):
        project.sites.filter(code="south").update(name="St Mary's, South")

    (criterion,), _ = criteria(project, '[redcap_data_access_group] <> "south"')

    assert (criterion.subject, criterion.wanted) == ("Site", "anything but St Mary's, South")


@pytest.mark.parametrize("typed", ["South", "suoth"])
def test_a_rule_that_would_exclude_no_site_is_refused(typed):
    with pytest.raises(Refusal, match=r'not one of its codes\. Write .*"south" for'):
        trial(eligibility=f'[redcap_data_access_group] <> "{typed}"')
