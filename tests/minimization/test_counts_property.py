"""After any mix of allocations, edits, site moves and design changes, the kept counts equal a recount."""

import json
from collections import Counter

import pytest
from django.db import transaction
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from randomization.models import Allocation
from tests import support
from tests.support import mode
from trials.actions.capture.records import move_record
from trials.dictionary.fields import FieldSpec
from trials.dictionary.schema import SITE

NAMES = st.sampled_from("abcdef")
VALUES = st.fixed_dictionaries(
    {},
    optional={
        "sex": st.sampled_from(["F", "M", "F", "M", ""]),
        "age": st.sampled_from(["40", "040", "70", ""]),
        "smoker": st.sampled_from(["0", "1", ""]),
        "cohort": st.sampled_from(["adult", "child"]),
    },
)
VARIABLES = st.lists(st.sampled_from(["sex", "age", "band", SITE]), min_size=1, max_size=3, unique=True)
DESIGNS = st.fixed_dictionaries(
    {
        "strata": st.lists(st.sampled_from([SITE, "smoker"]), unique=True),
        "earlier_values": st.sampled_from(["current", "current", "as_randomized"]),
        "initial_random": st.just(1),
        "initial_count": st.sampled_from(["project", "stratum"]),
        "mode_field": st.just("cohort"),
        "modes": st.tuples(
            st.builds(mode, st.sampled_from(["AP", "APC"]), VARIABLES, value=st.just("adult")),
            st.builds(mode, st.just("AC"), VARIABLES, value=st.just("child")),
        ).map(list),
    }
)


class Trial(RuleBasedStateMachine):
    reached = Counter()

    def __init__(self):
        super().__init__()
        self.transaction = transaction.atomic()
        self.transaction.__enter__()
        self.when_randomized = {}

    def teardown(self):
        try:
            assert support.verification(self.project) is None
        finally:
            transaction.set_rollback(True)
            self.transaction.__exit__(None, None, None)

    @initialize(design=DESIGNS)
    def begin(self, design):
        self.change_design(design, 65)
        base = {SITE: "north", "sex": "F", "age": 40, "smoker": 0, "cohort": "adult"}
        support.import_rows(self.project, [{"record_id": name, **base} for name in "abcdef"])
        self.import_allocation("a", "C")

    def record(self, name):
        return self.project.run.records.get(name=name)

    @rule(design=DESIGNS, cut=st.sampled_from([65, 30]))
    def change_design(self, design, cut):
        band = FieldSpec("band", "baseline", type="calc", choices_or_formula=f"if([age] < {cut}, 1, 2)")
        self.design = design
        fields = [band if each.name == "band" else each for each in support.FIELDS]
        self.project = support.make_project(fields=fields, replace_results=True, **design)
        self.reached["design"] += len(self.when_randomized) > 1

    @rule(name=NAMES, values=VALUES)
    def edit(self, name, values):
        support.put(self.project, name, site="", **values)
        self.reached["edit"] += name in self.when_randomized

    @rule(name=NAMES, site=st.sampled_from(["north", "south"]))
    def move(self, name, site):
        move_record(support.shell(self.project), self.record(name), site=self.project.sites.get(code=site), reason="")
        self.reached["move"] += name in self.when_randomized

    @rule(names=st.lists(NAMES, min_size=1, max_size=3))
    def randomize(self, names):
        for outcome in support.allocate(self.project, *map(self.record, names)):
            if outcome.number:
                self.when_randomized[outcome.record.name] = support.held(outcome.record)
                self.reached["allocation"] += 1

    @precondition(lambda self: len(self.when_randomized) < 3)
    @rule(name=NAMES, arm=st.sampled_from("APC"))
    def import_allocation(self, name, arm):
        if name not in self.when_randomized:
            support.import_rows(self.project, [{"record_id": name, "arm": arm}], with_allocations=True)
            self.when_randomized[name] = support.held(self.record(name))

    @invariant()
    def counts_equal_a_recount(self):
        """Written from the method's description, with none of the product's counting code."""
        design, expected = self.design, Counter()
        for allocation in Allocation.objects.select_related("record"):
            as_randomized = design["earlier_values"] == "as_randomized"
            values = self.when_randomized[allocation.record.name] if as_randomized else support.held(allocation.record)
            stratum = tuple(values.get(name) for name in design["strata"])
            group = stratum if design["initial_count"] == "stratum" else ()
            expected[group, "#initial", "", ""] += all(group)
            expected[stratum, "#stratum", "", ""] += all(stratum)
            for name in {name for each in design["modes"] for name in each["variables"]} & values.keys():
                level = str(int(values[name])) if name == "age" else values[name]
                expected[stratum, name, level, allocation.arm] += all(stratum)
        rows = self.project.run.counts.all()
        kept = Counter(
            {(tuple(json.loads(row.stratum)), row.variable, row.level, row.arm): row.records for row in rows}
        )
        assert +kept == +expected


@pytest.mark.django_db
def test_the_kept_counts_always_equal_a_recount():
    quick = settings(
        max_examples=25,
        stateful_step_count=25,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )

    run_state_machine_as_test(Trial, settings=quick)

    assert min(Trial.reached[step] for step in ("allocation", "edit", "move", "design")) >= 10, Trial.reached
