"""The draft follows the fields, forms and events that it names."""

from collections.abc import Mapping
from typing import Any

from randomization.allocation.method import method_settings
from randomization.design.settings import Holds, Setting, declared_by
from randomization.design.spec import ArmSpec, DesignSpec
from randomization.design.visits import VisitSpec
from randomization.models import Design
from trials.actions.set_up.renaming import Renaming
from trials.dictionary.schema import Schema, split_reference


def follow_renaming(draft: Design, renaming: Renaming, schema: Schema) -> None:
    stated = draft.stated
    event = split_reference(renaming.reference(stated.get("field", ""), schema))[0]

    def followed(holds: Holds, value: Any) -> Any:
        match holds:
            case Holds.INPUT_FIELDS:
                return [renaming.reference(each, schema) for each in value]
            case Holds.FORM:
                return renaming.form(value, schema)
            case Holds.EXPRESSION:
                return renaming.expression_at(event, value, schema)
        return renaming.reference(value, schema) if holds.is_one_field else value

    def settings(declared: Mapping[str, Setting], values: dict[str, Any]) -> dict[str, Any]:
        return values | {
            name: followed(each.holds, values[name]) for name, each in declared.items() if values.get(name)
        }

    changes = settings(declared_by(DesignSpec) | method_settings(), stated)
    changes |= {name: followed(Holds.INPUT_FIELDS, stated.get(name, ())) for name in ("strata", "duplicate_fields")}
    changes["modes"] = [
        mode
        | {
            "arms": [settings(declared_by(ArmSpec), arm) for arm in mode["arms"]],
            "variables": followed(Holds.INPUT_FIELDS, mode["variables"]),
        }
        for mode in stated.get("modes", ())
    ]
    changes["visits"] = [settings(declared_by(VisitSpec), visit) for visit in stated.get("visits", ())]
    draft.restate(**changes)
    draft.save()
