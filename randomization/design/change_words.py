"""A change of design as the audit trail words it, from the two designs that its entries hold."""

from collections.abc import Mapping
from typing import Any

from randomization.allocation.method import METHODS
from randomization.design.settings import Holds, Setting, declared_by, pick
from randomization.design.spec import DesignSpec
from randomization.design.visits import VisitSpec, visit_in_words
from randomization.design.words import listed
from trials.dictionary.schema import SITE

Stated = Mapping[str, Any]
"""A draft as the project file has it, or a stored version. It lacks the settings that its reader may not see."""
ONLY_CONCEALED = "Any change is to the random element, which is concealed from everybody who can randomize."
_FIELD_LISTS = {"strata": "Stratified by", "duplicate_fields": "Duplicates are found by"}


def change_in_words(old: Stated | None, new: Stated) -> list[str]:
    """With no `old`, the design itself, less what is at its default."""
    if old == new:
        is_whole = declared_by(METHODS[new["method"]].settings).keys() <= new.keys()
        return [] if is_whole else [ONLY_CONCEALED]
    before, after = _facts(old) if old else {}, _facts(new)
    if old and old["method"] != new["method"]:
        for setting in declared_by(METHODS[old["method"]].settings).values():
            before.pop(setting.label, None)
    defaults = {each.label: _shown(each, each.default) for each in _settings(new).values()}
    lines = []
    for label in after | before:
        was, now = before.get(label), after.get(label)
        if was is None and now != defaults.get(label):
            lines.append(f"{label}: {now}")
        elif was is not None and was != now:
            lines.append(f"{label}: changed from {was} to {now or 'none'}")
    return lines + _redefined_fields(old or {}, new)


def _settings(design: Stated) -> dict[str, Setting]:
    return declared_by(DesignSpec) | declared_by(METHODS[design["method"]].settings)


def _facts(design: Stated) -> dict[str, str]:
    """All that is not blank, by its label."""
    facts = {"Method": METHODS[design["method"]].title.partition(":")[0]}
    for mode in design.get("modes", ()):
        where = f" in the mode {mode['value']}" if mode.get("value") else ""
        facts |= {f"Arms{where}": _arms(mode), f"Variables{where}": _variables(mode)}
        for arm in mode.get("arms", ()):
            facts[f"Arm {arm.get('code', '')}{where} is available only if"] = arm.get("available_if", "")
    facts |= {label: _fields(design.get(name, ())) for name, label in _FIELD_LISTS.items()}
    facts |= {each.label: _shown(each, design[name]) for name, each in _settings(design).items() if name in design}
    for visit in design.get("visits", ()):
        facts[f"Visit {visit.get('name', '')}"] = visit_in_words(VisitSpec(**pick(VisitSpec, visit)))
    facts["Order of visits"] = ", ".join(visit.get("name", "") for visit in design.get("visits", ()))
    for arm in (arm for mode in design.get("modes", ()) for arm in mode.get("arms", ())):
        facts[f"Periods of {arm.get('code', '')}"] = arm.get("periods", "")
    facts |= {f"Target of site {code}": f"{target:,}" for code, target in design.get("site_targets", {}).items()}
    return {label: text for label, text in facts.items() if text}


def _arms(mode: Stated) -> str:
    arms = mode.get("arms", ())
    titles = [f"{arm['label']} ({arm['code']})" if arm.get("label") else arm.get("code", "") for arm in arms]
    return f"{listed(titles)} at {':'.join(str(arm['ratio']) for arm in arms)}" if arms else ""


def _variables(mode: Stated) -> str:
    variables, weights = mode.get("variables", ()), mode.get("weights", ())
    if not isinstance(weights, Mapping):
        weights = dict(zip(variables, weights, strict=False))
    named = [_name(each) + (f" (weight {weights[each]})" if each in weights else "") for each in variables]
    return listed(named) if named else ""


def _fields(references: list[str]) -> str:
    return listed(list(map(_name, references))) if references else ""


def _name(reference: str) -> str:
    return "site" if reference == SITE else reference


def _shown(setting: Setting, value: Any) -> str:
    if value in ("", None):
        return ""
    match setting.holds:
        case Holds.FLAG | Holds.FLAG_OR_BLANK:
            return "yes" if value else "no"
        case Holds.COUNT:
            return f"{value:,}"
        case Holds.PERCENT:
            return f"{value:g}%"
        case Holds.CHOICE:
            name, _, meaning = setting.choices.get(value, value).partition(": ")
            return f"{name} ({meaning})" if meaning else name
        case Holds.INPUT_FIELDS:
            return _fields(value)
        case _:
            return _name(str(value))


def _redefined_fields(old: Stated, new: Stated) -> list[str]:
    """Only a version has these: how the dictionary defined the fields that it uses."""

    def defined(field: Stated) -> str:
        return f"{field['type']} {field['choices_or_formula'] or ('of numbers' if field['numeric'] else '')}".strip()

    before = old.get("fields", {})
    return [
        f"The field {reference}: changed from {defined(before[reference])} to {defined(field)}"
        for reference, field in new.get("fields", {}).items()
        if before.get(reference, field) != field
    ]
