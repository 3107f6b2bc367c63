"""A design freezes the fields that it reads, but other parts of the dictionary also decide which answers it awaits."""

from collections.abc import Iterator

from randomization.allocation.method import method_of
from randomization.design.checks import identifier_errors
from randomization.design.comparisons import comparison_errors, logic_behind
from randomization.models import DesignVersion, Randomization, in_force
from trials.dictionary.differences import shown
from trials.dictionary.meanings import ARROW
from trials.dictionary.schema import Schema
from trials.dictionary.unknowns import branching_of
from trials.errors import Refusal
from trials.models import Project

_SETTINGS = ("type", "validation", "minimum", "maximum", "required")


def changes_to_screening(project: Project, old: Schema, new: Schema) -> dict[str, list[str]]:
    """By field, the changes that a second person must approve. Refuses a wrong comparison, or a new identifier."""
    found: dict[str, list[str]] = {}
    for randomization, version in in_force(project):
        for name, line in _changes(randomization, version, old, new):
            if line not in found.setdefault(name, []):
                found[name].append(line)
    return found


def _changes(
    randomization: Randomization, version: DesignVersion, old: Schema, new: Schema
) -> Iterator[tuple[str, str]]:
    design = version.spec
    factors = method_of(design).factors_used(randomization)
    kept = [*design.kept_references, *method_of(design).live(randomization, version).factors]
    known, now = ([*comparison_errors(design, each, factors), *identifier_errors(each, kept)] for each in (old, new))
    if wrong := [each for each in now if each not in known]:
        raise Refusal(f"The change would break {version}, which is in force.", wrong)
    read = [*design.inputs, *design.rule_references, *design.visit_references, *factors]
    for reference in sorted(logic_behind(old, read).keys() & old.references.keys()):
        name, after = old.references[reference].owner, _definition(new, reference)
        for key, was in _definition(old, reference).items():
            line = f"{name}, {key}: {shown(was)} {ARROW} {shown(after.get(key, ''))} (randomization depends on it)"
            if was != after.get(key, ""):
                yield name, line


def _definition(schema: Schema, reference: str) -> dict[str, str | bool]:
    """The branching is that which is followed: logic that names a missing field starts to work once that is added."""
    if reference not in schema.references:
        return {}
    column, branching = schema.references[reference], branching_of(schema, reference)
    field = schema.fields.get(column.owner, column)
    return {
        **{key: getattr(field, key) for key in _SETTINGS},
        "branching": branching.text if branching else "",
        "formula": field.choices_or_formula if field.is_calculated else "",
        "strict range": field.has_tag("@FORCE-MINMAX"),
        **{f"code {code}": " ".join(label.split()) for code, label in field.choices.items()},
    }
