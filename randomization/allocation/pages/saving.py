"""What the form that randomizes says before it is saved."""

from randomization.allocation.pages.answers import Review
from randomization.allocation.pages.wording import designs_shown
from randomization.allocation.submission import has_button, is_trigger, randomizing_form
from randomization.design.relations import earliest_first, lead_of
from randomization.design.spec import DesignSpec
from randomization.design.words import trigger_form
from randomization.models import Randomization
from trials.access import Access
from trials.dictionary.answers import OpenForm
from trials.extensions import Caution, Link, SaveEffect
from trials.models import Project, Record, schema_of
from trials.roles import Permission


def trigger_link(project: Project, design: DesignSpec, record: Record) -> Link | None:
    if has_button(project, design):
        return None
    schema = schema_of(project)
    return Link(trigger_form(design, schema), record.form_url(project, *randomizing_form(design, schema)))


def save_effect(access: Access, record: Record, opened: OpenForm) -> SaveEffect | None:
    designs = designs_shown(access)
    leads = [
        name
        for name in earliest_first(designs)
        if is_trigger(designs[name], opened.event, opened.form)
        and not Randomization(access.project, name).has_allocated(record)
    ]
    if not leads or record.withdrawn or not access.may_at(Permission.RANDOMIZE, record.site_id):
        return None
    cautions: list[Caution] = []
    for design in (design for name, design in designs.items() if lead_of(designs, name) in leads):
        own = Review(access.project, design, record, opened.stored).cautions_on(opened.event, opened.form)
        cautions += [each for each in own if each not in cautions]
    return SaveEffect(
        "Save, and randomize if Complete" if designs[leads[0]].needs_complete else "Save and randomize",
        "Randomization cannot be undone.",
        cautions,
    )
