"""Nobody is randomized while an unknown answer could change their eligibility, stratum, mode or levels."""

import json
from unittest import mock

import pytest
from django.urls import reverse

from randomization.allocation.batch import run_batch
from randomization.models import Allocation
from tests import support
from tests.html import text
from tests.lists import support as lists
from tests.redcap.study import field
from tests.redcap.support import call, token_for
from tests.support import allocate, mode, put
from trials.actions.capture.forms import save_form
from trials.errors import Refusal

pytestmark = pytest.mark.django_db

FIELDS = [
    *support.FIELDS,
    field("typed_age", form="labs", label="Age in words"),
    field("egfr", form="labs", validation="number", label="eGFR"),
    field("ok", "calc", "if([egfr] < 30, 0, 1)", "labs"),
    field("guarded", "calc", 'if([age] = "", "", if([age] < 65, 1, 2))', "labs"),
    field("preg", "yesno", form="labs", label="Pregnant", branching='[sex] = "F"'),
    field("drugs", "checkbox", "1, Warfarin | 2, Heparin", "labs"),
    field("later", "yesno", form="labs", branching="[when] >= '2020-01-01'"),
    field("pilot", "yesno", form="labs", branching="[record_id] < 100"),
]


def trial(**design):
    return support.make_project(fields=FIELDS, **design)


def outcome_of(project, name="1", **values):
    (outcome,) = allocate(project, put(project, name, **values))
    return outcome.number or (outcome.failure.code, outcome.failure.field)


@pytest.mark.parametrize(
    ("design", "unknown", "refusal", "mended"),
    [
        ({"eligibility": "[preg] <> 1"}, {}, ("not_eligible", "preg"), {"preg": 0}),
        ({"eligibility": "[preg] <> 1"}, {}, ("not_eligible", "preg"), {"sex": "M"}),
        ({"eligibility": "[ok] = 1"}, {}, ("not_eligible", "egfr"), {"egfr": 60}),
        (
            {"eligibility": "[typed_age] >= 18"},
            {"typed_age": "<18"},
            ("value_unusable", "typed_age"),
            {"typed_age": 19},
        ),
        ({"strata": ["band"]}, {}, ("strata_value_missing", "age"), {"age": 40}),
        (
            {"initial_random": 2, "initial_count": "fields", "initial_count_fields": ["band"]},
            {},
            ("strata_value_missing", "age"),
            {"age": 40},
        ),
        ({"mode_field": "band", "modes": [mode(value="2")]}, {}, ("mode_not_found", "age"), {"age": 70}),
        ({"modes": [mode(variables=["band"])]}, {}, ("minimization_value_missing", "age"), {"age": 40}),
        ({"modes": [mode(variables=["guarded"])]}, {}, ("minimization_value_missing", "guarded"), {"age": 40}),
    ],
)
def test_the_question_is_named_and_answering_it_lets_the_record_through(design, unknown, refusal, mended):
    project = trial(**design)

    assert outcome_of(project, sex="F", **unknown) == refusal
    assert support.entries(project, "randomization_refused")[0].details["field"] == refusal[1]
    assert outcome_of(project, **mended) == 1
    assert support.verification(project) is None


def test_a_variable_of_another_mode_may_be_unknown():
    modes = [mode(value="adult", variables=["band"]), mode(value="child")]
    assert outcome_of(trial(mode_field="cohort", modes=modes), cohort="child", sex="F") == 1


def test_a_calculated_factor_of_a_list_must_be_known(tmp_path):
    project = lists.list_project()
    (tmp_path / "table.csv").write_text("arm,band\nA,1\nP,1\nP,2\nA,2\n")
    assert lists.activate(tmp_path / "table.csv") is None

    assert outcome_of(project, sex="F") == ("strata_value_missing", "age")
    assert outcome_of(project, age=40) == 1


def test_saving_a_form_keeps_redcaps_result_but_does_not_randomize_by_it():
    project = trial(eligibility="[ok] = 1", on_submit="baseline")
    record = put(project, "1")
    nurse = support.signer(project, support.member(project, "site_staff").username).access

    save_form(nurse, record, event="", form="baseline", values={"sex": "F", "baseline_complete": "2"}, opened_with={})

    assert support.held(record)["ok"] == "1"
    (refusal,) = support.entries(project, "randomization_refused")
    assert refusal.details == {"failure": "not_eligible", "field": "egfr", "source": "submit"}


def test_branching_on_the_allocation_or_the_name_of_the_record_is_known():
    project = trial(eligibility="[later] <> 1 and [pilot] <> 1")

    assert outcome_of(project, "200", sex="F") == 1
    assert outcome_of(project, "20", sex="F") == ("not_eligible", "pilot")


def test_a_design_with_a_misspelled_date_is_not_frozen():
    with pytest.raises(Refusal, match='write "2007-12-31"'):
        trial(eligibility='[seen_on] <= "31-12-2007"')


def test_a_design_in_force_with_a_misspelled_date_randomizes_nobody_by_it():
    with mock.patch("randomization.design.comparisons._logic_used", return_value=[]):
        project = trial(eligibility='[seen_on] <= "31-12-2007"')

    assert outcome_of(project, sex="F", seen_on="2020-05-17") == ("value_unusable", "seen_on")


def test_the_command_the_batch_and_the_api_name_the_same_question():
    project = trial(eligibility="[ok] = 1")
    record, expected = put(project, "1", sex="F"), {"record": "1", "failure": "not_eligible", "field": "egfr"}

    by_command = json.loads(support.command("randomize", "trial", "--all", "--json")[0])
    (by_batch,) = run_batch(support.shell(project), record.pk)["refusals"]
    by_api = json.loads(call(token_for(project, "site_staff"), action="randomize", record="1")[1])

    assert [{key: each[key] for key in expected} for each in (by_command, by_batch, by_api)] == [expected] * 3
    assert "eGFR has no answer" in by_api["error"]
    assert not Allocation.objects.exists()


@pytest.mark.parametrize(
    ("rule", "values", "said", "question"),
    [
        ("[ok] = 1", {"sex": "F"}, "cannot be decided, because eGFR has no answer", "egfr"),
        ("[preg] <> 1", {"age": 30}, "cannot be decided, because Sex has no answer", "sex"),
        ("[drugs(1)] = 0", {"sex": "M"}, "Drugs (choice=Warfarin) has no answer", "drugs"),
        ("[typed_age] >= 18", {"typed_age": "9 years"}, "Age in words has an answer that the design", "typed_age"),
    ],
)
def test_the_page_says_why_and_links_to_the_question(sign_in, rule, values, said, question):
    project = trial(eligibility=rule)
    page = reverse("randomize", args=["trial", put(project, "1", **values).pk])
    nurse = sign_in(project, "site_staff")

    for response in (nurse.get(page), nurse.post(page)):
        assert said in text(response)
        assert f'#div_id_{question}">Go to' in response.content.decode()
    assert not Allocation.objects.exists()


def test_somebody_plainly_not_eligible_is_not_asked_for_more_answers(sign_in):
    project = trial(eligibility="[age] >= 18 and [preg] <> 1")
    page = reverse("randomize", args=["trial", put(project, "1", sex="F", age=9).pk])

    said = text(sign_in(project, "site_staff").get(page))

    assert "The answers do not meet" in said
    assert "Go to" not in said
