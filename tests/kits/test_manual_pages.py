"""The examples of docs/kits.md and docs/visits.md, taken as written."""

import re
import shlex
import tomllib

import pytest

from tests.kits.support import FIELDS, Supplied, contents, first_kits
from tests.reference import ROOT
from tests.support import command, verification
from trials.dictionary.fields import FieldSpec

pytestmark = [pytest.mark.django_db, pytest.mark.usefixtures("noon")]


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def run(example, **instead):
    for line in example.splitlines():
        program, *words = shlex.split(line, comments=True)
        assert program == "trialdraw"
        assert command(*(instead.get(word, word) for word in words))[1] is None, words


def test_a_titrated_trial_is_supplied_and_dispensed_as_the_manual_says():
    trial = Supplied.of(fields=FIELDS, kits=True, **tomllib.loads(examples("visits.md", "toml")[0]))
    supplying, resupplying, accounting = examples("kits.md", "sh")

    run(supplying)
    record = trial.join(7, dose="low")
    run(examples("visits.md", "sh")[0])
    run(resupplying)
    run(accounting, **{"482913": first_kits(record)[0]})

    assert record.kits.count() == 5
    assert verification(trial.project) is None


def test_the_manuals_crossover_gives_both_treatments():
    order = FieldSpec("two_way", "follow_up", type="radio", choices_or_formula="AB, AB | BA, BA")
    design = tomllib.loads(examples("visits.md", "toml")[1])
    trial = Supplied.of(fields=[*FIELDS, order], method="simple", field="two_way", fake_field="", kits=True, **design)
    trial.load(A=3, B=3)
    record = trial.join(1)

    assert contents([*first_kits(record), *trial.dispense(record, "second")]) == [("A", ""), ("B", "")]
