"""What an amendment changes, for those who approve it."""

import json

from randomization.design.settings import values_of
from randomization.design.spec import ArmSpec, DesignSpec
from randomization.design.stored import flattened
from randomization.design.visits import visit_in_words
from randomization.design.words import in_words
from trials.dictionary.schema import Schema


def differences(old: DesignSpec, new: DesignSpec, schema: Schema) -> dict[str, list[str]]:
    """Every setting that differs, then the same in plain words."""
    before, after = _settings(old), _settings(new)
    changes = []
    for name in before | after:
        if name not in after:
            changes.append(f"Dropped: {name}.")
        elif name not in before:
            changes.append(f"Added: {name}" + (f", {after[name]}." if after[name] else "."))
        elif before[name] != after[name]:
            changes.append(f"Changed: {name}, from {before[name] or 'nothing'} to {after[name] or 'nothing'}.")
    was, will_be = ([line for lines in in_words(each, schema).values() for line in lines] for each in (old, new))
    return {
        "What changes": changes,
        "Until now": [line for line in was if line not in will_be],
        "From now on": [line for line in will_be if line not in was],
    }


def _settings(design: DesignSpec) -> dict[str, str]:
    plain = {
        name: each
        for name, each in flattened(design).items()
        if name not in ("modes", "visits", "fields", "earlier", "site_targets")
    }
    settings = {f"the setting {name}": _shown(value) for name, value in plain.items()}
    settings |= {f"the visit {visit.name}": visit_in_words(visit) for visit in design.visits}
    settings |= {"the order of visits": ", ".join(visit.name for visit in design.visits)} if design.visits else {}
    settings |= {f"the target of site {code}": f"{target:,}" for code, target in design.site_targets.items()}
    for mode in design.modes:
        where = f" in the mode {mode.value}" if design.mode_field else ""
        settings |= {f"the arm {design.arm_title(arm.code)}{where}": _arm_settings(arm) for arm in mode.arms}
        for at, variable in enumerate(mode.variables):
            settings[f"the variable {variable}{where}"] = f"weight {mode.weights[at] if mode.weights else 1}"
    for reference, field in design.fields.items():
        settings[f"the field {reference}"] = " ".join(filter(None, [field["type"], field["choices_or_formula"]]))
    return settings


def _arm_settings(arm: ArmSpec) -> str:
    given = {name: value for name, value in values_of(arm).items() if value and name not in ("code", "label")}
    return ", ".join(f"{name.replace('_', ' ')} {_shown(value)}" for name, value in given.items())


def _shown(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(value)
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)
