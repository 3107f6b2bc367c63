"""Whether a REDCap project fits the designs here."""

from collections.abc import Iterator

from randomization.connector.plan import FieldPlan
from randomization.connector.structure import Structure, one_line
from trials.dictionary.fields import FieldSpec, status_name
from trials.dictionary.schema import SITE, split_reference
from trials.models import Project

NOT_IN_PRODUCTION = "The REDCap project is not in production, so it can serve only a test run."
TEST_IN_PRODUCTION = (
    "REDCap is in production, but this is a test run, so a real participant would get a test allocation. Nobody is "
    "randomized and nothing is written until you go live. To rehearse, connect a copy that is in development."
)


def problems(project: Project, plan: FieldPlan, structure: Structure, own_randomization_field: str) -> list[str]:
    """Nobody is randomized while there is one."""
    found = [NOT_IN_PRODUCTION] if project.run.is_live and not structure.in_production else []
    found += _own_randomization_problems(plan, structure, own_randomization_field)
    found += _place_problems(plan, structure)
    needs_sites = SITE in plan.factors or any(SITE in each.fields or each.kits for each in plan.designs.values())
    if needs_sites and structure.groups == {} and project.sites.count() != 1:
        found.append("The design needs each record's site, but REDCap has no data access groups.")
    return list(dict.fromkeys(found))


def differences(plan: FieldPlan, structure: Structure) -> dict[str, bool]:
    """How REDCap now defines the fields in use, and whether each change could alter what their values mean."""
    schema = plan.schema
    names = [name for name in plan.field_names([*plan.needed, *plan.results])[1:] if name in schema.fields]
    results = {split_reference(reference)[1] for reference in plan.results}
    return {
        f"In REDCap, {name} {change}.": stops
        for name, theirs in structure.fields(names).items()
        for change, stops in _changes(schema.fields[name], theirs, is_read=name not in results)
    }


def _own_randomization_problems(plan: FieldPlan, structure: Structure, field: str) -> Iterator[str]:
    if not structure.randomizes_itself:
        return
    if not field:
        yield (
            "The REDCap project has its own randomization switched on, and its API does not say for which field. "
            "Switch it off. If it fills a field that the design does not, name that field when you connect "
            "(--own-randomization-field)."
        )
    elif field in plan.names_filled:
        yield f"REDCap's own randomization fills {field}, so the design cannot. Switch it off, or use another field."
    elif field not in structure.forms_by_field:
        yield f"REDCap's own randomization was said to fill {field}, but REDCap has no such field."


def _place_problems(plan: FieldPlan, structure: Structure) -> Iterator[str]:
    schema, forms = plan.schema, structure.forms_by_field
    if plan.designs and (first := next(iter(forms))) != schema.record_field:
        yield f"Records are named by {first} in REDCap, but by {schema.record_field} here."
    for reference in (*plan.needed, *plan.read):
        event, column = split_reference(reference)[0], schema.places[reference]
        form = column.form if column.name == status_name(column.form) else forms.get(column.owner)
        if form is None:
            yield f"The design uses {column.owner}, which REDCap does not have."
        elif not structure.has_form(event, form):
            where = f"in the event {event}" if event else "outside an event"
            yield f"The design uses {reference}, but REDCap does not have the form {form} {where}."
        elif structure.repeats(event, form):
            yield f"The design uses {reference}, which repeats in REDCap. Use a form and an event that do not."


def _changes(ours: FieldSpec, theirs: FieldSpec, *, is_read: bool) -> Iterator[tuple[str, bool]]:
    if (theirs.type, theirs.validation) != (ours.type, ours.validation):
        holds_the_same = {ours.type, theirs.type} == {"radio", "dropdown"}
        yield f"is now of the type {theirs.type} {theirs.validation}".strip(), not holds_the_same
    if ours.choices and ours.choices != theirs.choices:
        are_only_added = ours.choices.items() <= theirs.choices.items()
        yield f"now has the choices {_quoted(theirs.choices_or_formula)}", not are_only_added
    if ours.is_calculated and ours.choices_or_formula.split() != theirs.choices_or_formula.split():
        yield f"now has the formula {_quoted(theirs.choices_or_formula)}", True
    if is_read and ours.branching.split() != theirs.branching.split():
        yield f"now has the branching logic {_quoted(theirs.branching)}", True
    if is_read and ours.title != theirs.title:
        yield f"now has the label {_quoted(theirs.title)}", False
    if is_read and theirs.identifier and not ours.identifier:
        yield "is now marked as an identifier", False


def _quoted(text: str) -> str:
    """Whole, since a difference is accepted by its words."""
    return f'"{one_line(text, len(text))}"'
