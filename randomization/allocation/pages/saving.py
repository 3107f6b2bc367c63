"""What the form that randomizes says before it is saved."""

from randomization.allocation.pages.answers import Review
from randomization.allocation.submission import has_button, is_trigger, randomizing_form
from randomization.design.spec import DesignSpec
from randomization.design.words import trigger_form
from randomization.models import Randomization, versions_in_force
from trials.access import Access
from trials.dictionary.answers import OpenForm
from trials.extensions import Link, SaveEffect
from trials.models import Project, Record, schema_of
from trials.roles import Permission


def trigger_link(project: Project, design: DesignSpec, record: Record) -> Link | None:
    if has_button(project, design):
        return None
    schema = schema_of(project)
    return Link(trigger_form(design, schema), record.form_url(project, *randomizing_form(design, schema)))


def save_effect(access: Access, record: Record, opened: OpenForm) -> SaveEffect | None:
    waiting = (
        version.spec
        for name, version in access.once(versions_in_force).items()
        if is_trigger(version.spec, opened.event, opened.form)
        and not Randomization(access.project, name).has_allocated(record)
    )
    if (
        not access.may_at(Permission.RANDOMIZE, record.site_id)
        or record.withdrawn
        or not (design := next(waiting, None))
    ):
        return None
    needs_complete = design.on_submit_status == "complete"
    return SaveEffect(
        "Save, and randomize if Complete" if needs_complete else "Save and randomize",
        "Randomization cannot be undone.",
        Review(access.project, design, record, opened.stored).cautions_on(opened.event, opened.form),
    )
