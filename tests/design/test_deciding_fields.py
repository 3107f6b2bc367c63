"""In a live trial, one person cannot change which answers the design awaits."""

from dataclasses import replace
from unittest import mock

import pytest

from tests import support
from tests.conduct.support import Trial
from tests.lists.support import activate
from tests.lists.test_checks import by, sound
from tests.redcap.study import field
from trials.actions.set_up import relabeling
from trials.actions.set_up.consequences import NeedsSecondPerson
from trials.errors import Refusal
from trials.models import schema_of

pytestmark = pytest.mark.django_db
FIELDS = [
    *support.FIELDS,
    field("fertile", "yesno", form="labs", branching='[sex] = "F"'),
    field("preg", "yesno", form="labs", branching="[fertile] = 1"),
    field("drugs", "checkbox", "1, Warfarin | 2, Heparin", "labs", required=True, branching="[asked] = 1"),
    field("dob", form="labs", validation="date_dmy"),
    field("born", "calc", 'if([dob] < "1960-01-01", 1, 2)', "labs"),
]
LISTS = {"method": "list", "modes": [], "eligibility": ""}


def load(name="", design=None, more=(), **changes):
    fields = [replace(each, **changes) if each.name == name else each for each in [*FIELDS, *more]]
    return support.make_project(fields=fields, **{"eligibility": "[preg] <> 1 and [drugs(1)] = 0"} | (design or {}))


@pytest.fixture
def table(tmp_path):
    def write(length=40):
        (tmp_path / "t.csv").write_text(by("born", **{"1": sound(80, 1)[:length], "2": sound(80, 2)[:length]}))
        return tmp_path / "t.csv"

    return write


@pytest.mark.parametrize(
    ("change", "line"),
    [
        ({"name": "preg", "branching": "[fertile] = 0"}, "preg, branching: [fertile] = 1 → [fertile] = 0"),
        ({"name": "fertile", "branching": '[sex] = "M"'}, "fertile, branching"),
        ({"name": "fertile", "type": "text"}, "fertile, type"),
        ({"name": "drugs", "required": False}, "drugs, required: yes → no"),
        ({"more": [field("asked", "yesno", form="labs")]}, "drugs, branching: (blank) → [asked] = 1"),
    ],
)
def test_a_change_waits_for_a_second_person(change, line):
    Trial(load())

    with pytest.raises(NeedsSecondPerson) as refused:
        load(**change)
    assert line in str(refused.value.problems)


def test_the_exclusion_holds_until_the_change_is_approved():
    trial = Trial(load())
    with pytest.raises(NeedsSecondPerson) as refused:
        load("preg", branching="[fertile] = 0")
    request = relabeling.propose(trial.signer("designer"), refused.value, reason="It was the wrong way round")
    assert trial.randomize("1", fertile=1, drugs___2=1).failure.field == "preg"

    trial.approve(request)

    assert trial.randomize("1").number == 1
    assert support.verification(trial.project) is None


@pytest.mark.parametrize(("branching", "advice"), [('[dob] > "31-12-1970"', "1970-12-31"), ('[sex] = "Female"', '"F"')])
def test_a_change_that_brings_a_wrong_comparison_is_refused(branching, advice):
    Trial(load())

    with pytest.raises(Refusal, match=f"(?s)would break design version 1.*{advice}"):
        load("preg", branching=branching)


def test_a_test_run_and_other_fields_and_wording_need_nobody():
    load()
    Trial(load("preg", branching=""))

    project = load(
        "preg", branching="", label="Is she pregnant?", more=[field("extra", form="labs", branching="[preg] = 1")]
    )

    assert schema_of(project).fields["preg"].label == "Is she pregnant?"


def test_what_a_lists_factor_depends_on_is_guarded_too(table):
    Trial(load(design=LISTS))
    assert activate(table()) is None

    with pytest.raises(NeedsSecondPerson, match="dob, branching"):
        load("dob", LISTS, branching='[sex] = "F"')


def test_a_factor_with_a_wrong_comparison_is_refused_but_blocks_nothing_once_in_force(table):
    misspelled = {"name": "born", "design": LISTS, "choices_or_formula": 'if([dob] < "01-01-1960", 1, 2)'}
    Trial(load(**misspelled))
    assert 'write "1960-01-01"' in activate(table())
    with mock.patch("randomization.design.comparisons._logic_used", return_value=[]):
        assert activate(table()) is None

    load(**misspelled, more=[field("extra", form="labs")])

    assert activate(table(80)) is None
