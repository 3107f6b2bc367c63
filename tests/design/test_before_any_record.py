"""While a test run has no records, the design follows a change of set-up, or else steps aside."""

import pytest

from randomization.design.settings import declared_by
from randomization.design.spec import DesignSpec
from randomization.models import Randomization
from tests import support
from tests.html import Page, submit, text
from tests.lists import support as lists
from trials.actions.set_up.projects import open_run
from trials.models import schema_of
from trials.roles import Role

pytestmark = pytest.mark.django_db
DESIGN = {
    "eligibility": '[age] >= 18 and [comment] <> "[age]"',
    "on_submit": "randomization",
    "strata": ["band"],
    "duplicate_fields": ["initials"],
    "modes": [support.mode(variables=["sex", "age"], weights={"age": 2})],
}


class Designer:
    def __init__(self, project, client):
        self.project, self.client = project, client

    def save(self, kind, called, view="change", **changes):
        part = getattr(self.project, f"{kind}s").get(name=called)
        return text(submit(self.client, self.client.get(f"/admin/trials/{kind}/{part.pk}/{view}/"), **changes))

    def add_event(self, name, *forms):
        page = self.client.get(f"/admin/trials/event/add/?project={self.project.pk}")
        chosen = [form.pk for form in self.project.forms.filter(name__in=forms)]
        return text(submit(self.client, page, name=name, forms=chosen))

    @property
    def design(self):
        version = Randomization(self.project).version()
        return version and version.spec

    def can_randomize(self, **values):
        (outcome,) = support.allocate(self.project, support.put(self.project, "1", **values))
        return outcome.failure is None and support.verification(self.project) is None


@pytest.fixture
def designer(sign_in):
    project = support.make_project(**DESIGN)
    return Designer(project, sign_in(project, "designer"))


def test_a_variable_is_renamed_wherever_it_is_named(designer):
    designer.save("field", "smoker", branching="[age] > 12")

    assert "changed successfully" in designer.save("field", "age", name="years")

    design, fields = designer.design, schema_of(support.shell(designer.project).project).fields
    assert (design.modes[0].variables, design.modes[0].weights) == (("sex", "years"), (1, 2))
    assert design.eligibility == '[years] >= 18 and [comment] <> "[age]"'
    assert (fields["band"].choices_or_formula, fields["smoker"].branching) == ("if([years] < 65, 1, 2)", "[years] > 12")
    assert designer.can_randomize(sex="F", years=40, comment="None")


def test_three_underscores_in_a_name_do_not_tie_a_field_to_another(sign_in):
    more = [
        support.FieldSpec("sex___at_birth", "baseline", type="yesno"),
        support.FieldSpec("smoker___of", "baseline", type="checkbox", choices_or_formula="1, Pipes"),
    ]
    modes = [support.mode(variables=["sex", "sex___at_birth", "smoker___of___1"])]
    project = support.make_project(fields=[*support.FIELDS, *more], modes=modes)
    designer = Designer(project, sign_in(project, "designer"))

    designer.save("field", "sex", name="gender")
    designer.save("field", "smoker___of", name="smokes")

    assert designer.design.modes[0].variables == ("gender", "sex___at_birth", "smokes___1")


def test_the_allocation_field_and_its_form_are_renamed(designer):
    designer.save("field", "arm", name="treatment")
    designer.save("form", "randomization", name="allocation")

    assert (designer.design.field, designer.design.on_submit) == ("treatment", "allocation")


def test_every_setting_that_names_a_field_follows_it(sign_in):
    names = [name for name in declared_by(DesignSpec) if name.endswith("_field") and name != "fake_field"]
    fields = [*support.FIELDS, *(support.FieldSpec(name, "randomization") for name in names)]
    project = support.make_project(fields=fields, kits=True, **{name: name for name in names})
    designer = Designer(project, sign_in(project, "designer"))

    designer.add_event("day_0", "baseline", "randomization")

    assert [getattr(designer.design, name) for name in names] == [f"day_0.{name}" for name in names]


def test_the_first_event_is_added_renamed_and_removed(designer):
    before = designer.design

    assert "added successfully" in designer.add_event("day_0", "baseline", "randomization")
    assert (designer.design.field, designer.design.inputs) == ("day_0.arm", ["day_0.band", "day_0.sex", "day_0.age"])
    designer.save("event", "day_0", name="entry", forms=[form.pk for form in designer.project.forms.all()])
    assert designer.design.duplicate_fields == ("entry.initials",)
    designer.save("event", "entry", "delete")

    assert designer.design == before


def test_events_are_added_one_at_a_time_although_the_design_needs_both(designer):
    assert "Nobody can be randomized until the design is put right" in designer.add_event("screening", "baseline")
    assert designer.design is None

    designer.add_event("day_0", "randomization")

    assert designer.design.eligibility == '[screening][age] >= 18 and [screening][comment] <> "[age]"'
    assert designer.can_randomize(redcap_event_name="screening", sex="F", age=40, comment="None")


def test_a_design_that_has_lost_a_variable_randomizes_nobody_until_it_is_put_right(designer):
    project = designer.project
    assert "was deleted" in designer.save("field", "sex", "delete")
    support.put(project, "1", age=40, comment="None")

    assert "no randomization design yet" in support.command("randomize", "trial", "--all")[1]
    assert support.entries(project, "design_withdrawn")[0].details == {"version": 1}
    assert support.verification(project) is None

    page = designer.client.get(f"/admin/randomization/design/{project.designs.get().pk}/change/")
    assert "The variable sex is not a field" in text(page)
    assert "in force as version 2" in text(submit(designer.client, page, **{"modes-0-variables-0-DELETE": "on"}))
    assert designer.can_randomize(age=40)


def test_with_a_record_the_change_is_refused_until_testing_starts_afresh(designer):
    support.put(designer.project, "1")
    assert "first start testing afresh" in designer.save("field", "sex", name="gender")

    open_run(designer.project, "tester")

    assert "changed successfully" in designer.save("field", "sex", name="gender")


def test_a_live_design_never_steps_aside(designer):
    support.go_live(designer.project)

    assert "would break design version 1" in designer.save("field", "sex", name="gender")


def test_no_page_breaks_while_a_design_with_lists_and_kits_is_withdrawn(sign_in, tmp_path):
    project = support.make_project(method="list", strata=["sex"], kits=True)
    (tmp_path / "table.csv").write_text("arm,sex\nA,F\nP,F\nP,M\nA,M\n")
    assert lists.activate(tmp_path / "table.csv") is None
    designer = Designer(project, sign_in(project, "designer"))
    designer.save("field", "sex", "delete")
    support.put(project, "1")
    for role in Role.values:
        support.admit_together(project, {"designer": role})

    waiting, seen = ["/projects/trial/"], {}
    while waiting:
        if (url := waiting.pop()) not in seen:
            page = designer.client.get(url, follow=True)
            seen[url] = page.status_code
            if page.getvalue().startswith(b"<!doctype html>") and not page.streaming:
                waiting += [link for link in Page(page).links if link.startswith("/projects/")]

    assert (designer.design, "/projects/trial/allocations/" in seen, max(seen.values()) < 500) == (None, True, True)
    assert support.verification(project) is None
