"""Which of a project's designs can be simulated, and each as the simulator takes it."""

from dataclasses import dataclass, replace
from typing import Any

from randomization.allocation.method import Method, method_of
from randomization.design import checks
from randomization.design.relation_checks import earlier_read
from randomization.design.spec import DesignSpec
from randomization.design.stored import spec_from_json, to_json
from randomization.lists.method import Lists as ListMethod
from randomization.lists.schedules import plan_of
from randomization.methods.simulation import Design, Lists
from randomization.models import Randomization, Schedule, versions_in_force
from randomization.planning.levels import level_of, reference_of
from randomization.refusals import refusing
from randomization.simple.chances import table_in_force
from randomization.simple.planning import simulated_by_table
from trials.access import Access
from trials.dictionary.schema import SITE
from trials.dictionary.values import BadValue
from trials.errors import Refusal
from trials.models import Project, schema_of
from trials.models.projects import SiteFinder
from trials.roles import Permission

IN_FORCE, DRAFT, CHANCES = "current", "draft", "chances"
_MOST_SCHEDULES = 10


@dataclass(frozen=True)
class Subject:
    """A design as it stood when it was asked for, in a form that a job can keep."""

    name: str
    spec_json: str
    list_version_id: int | None = None
    schedule_id: int | None = None
    chance_table_id: int | None = None

    @property
    def spec(self) -> DesignSpec:
        return spec_from_json(self.spec_json)

    @property
    def method(self) -> Method:
        """A schedule can be simulated before the design is one of lists."""
        return ListMethod() if self.schedule_id else method_of(self.spec)

    @property
    def is_concealed(self) -> bool:
        """Its figures would give away block sizes and the lengths of lists, or a statistician's chances."""
        return bool(self.list_version_id or self.schedule_id or self.chance_table_id)

    def design(self, project: Project) -> Design:
        with refusing(f"{self.name} cannot be simulated."):
            if self.schedule_id:
                return _lists_of_workbook(project, Schedule.objects.get(pk=self.schedule_id))
            if self.chance_table_id:
                return simulated_by_table(self.spec, self.chance_table_id)
            return self.method.simulated(self.spec, self.list_version_id)


def subjects(access: Access) -> dict[str, Subject]:
    """By key: current, chances, draft, or a schedule's number. The first is the one to simulate by default."""
    access.require(Permission.TRY_DESIGNS)
    found, randomization = {}, Randomization.of(access)
    version, draft = randomization.required_version(), _sound_draft(randomization)
    method = method_of(version.spec)
    if not (why_not := method.why_not_simulated(access)):
        places = method.places_in_force(randomization)
        name = "The lists in force" if places else f"Design version {version.number}"
        found[IN_FORCE] = Subject(name, version.text, places)
    if access.may(Permission.MANAGE_SCHEDULES) and (table := table_in_force(randomization, version)):
        found[CHANCES] = Subject("The chances in force", version.text, chance_table_id=table.pk)
    changed = draft if draft != version.spec else None
    if changed and not (method_of(changed).has_places or method_of(changed).why_not_simulated(access)):
        found[DRAFT] = Subject("The draft design", to_json(changed))
    recent = randomization.schedules.filter(discarded=False).defer("summary_json").order_by("-number")[:_MOST_SCHEDULES]
    for schedule in recent if access.may(Permission.MANAGE_SCHEDULES) else ():
        found[str(schedule.number)] = Subject(str(schedule), version.text, schedule_id=schedule.pk)
    if not found:
        raise Refusal(why_not)
    return found


def _sound_draft(randomization: Randomization) -> DesignSpec | None:
    """Not by `review`, whose further checks read the records."""
    stored, schema = randomization.draft(), schema_of(randomization.project)
    draft = stored.spec() if stored else None
    if draft is None or checks.errors(draft, schema):
        return None
    drafts = {each.randomization: each.spec() for each in randomization.project.designs.all()}
    return replace(draft.frozen_with(schema), earlier=earlier_read(drafts, randomization.name))


def shares_of_earlier_arms(project: Project, design: DesignSpec) -> dict[str, dict[str, float]]:
    """For each earlier arm that the design reads, how often its own design gives each. Modes count equally."""
    versions, shares = versions_in_force(project), dict[str, dict[str, float]]()
    for reference, source in design.earlier.items():
        earlier = versions.get(source["randomization"])
        for mode in earlier.spec.modes if earlier and reference not in design.earlier_times else ():
            its = shares.setdefault(reference, {})
            for arm in mode.arms:
                its[arm.code] = its.get(arm.code, 0) + arm.ratio / len(mode.proportional_list)
    return shares


def _lists_of_workbook(project: Project, schedule: Schedule) -> Lists:
    lists, schema, sites = Lists.of_plan(plan_of(schedule)).lists, schema_of(project), SiteFinder(project)
    translated: dict[Any, tuple[str, str]] = {}
    for column, text in dict.fromkeys(pair for each in lists for pair in each.factors.items()):
        reference = reference_of(schema, column)
        try:
            level = sites.code_for(text) if reference == SITE else level_of(schema.references[reference], text)
        except BadValue as error:
            fault = str(error).rstrip(".")
            raise Refusal(f'In {str(schedule).lower()}, the value "{text}" of {column} {fault}.') from None
        translated[column, text] = reference, level
    return Lists([replace(each, factors=dict(translated[pair] for pair in each.factors.items())) for each in lists])
