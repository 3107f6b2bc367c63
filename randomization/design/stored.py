"""A design as JSON: one flat object, in which the design's own settings and its method's stand side by side."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from functools import lru_cache
from typing import Any

from randomization.allocation.method import METHODS, method_settings
from randomization.design.settings import MethodSettings, Setting, declared_by, pick, values_of
from randomization.design.spec import ArmSpec, DesignSpec, ModeSpec, stated_weights
from randomization.design.visits import VisitSpec
from trials.canonical import canonical_json


def flattened(design: DesignSpec) -> dict[str, Any]:
    return {name: value for name, value in asdict(design).items() if name != "settings"} | values_of(design.settings)


def to_json(design: DesignSpec) -> str:
    """Other methods' settings are there too, at their defaults, as the format has always had them."""
    values = _as_stored(declared_by(DesignSpec) | method_settings(), flattened(design))
    for mode in values["modes"]:
        mode["arms"] = [_as_stored(declared_by(ArmSpec), arm) for arm in mode["arms"]]
    if not design.visits:
        del values["visits"]
    if not design.earlier:
        del values["earlier"]
    return canonical_json(values)


def _as_stored(declared: Mapping[str, Setting], given: Mapping[str, Any]) -> dict[str, Any]:
    values = {name: each.default for name, each in declared.items()} | dict(given)
    left_out = {name for name, each in declared.items() if not each.stored_if_default and values[name] == each.default}
    return {name: value for name, value in values.items() if name not in left_out}


@lru_cache(maxsize=256)
def spec_from_json(text: str) -> DesignSpec:
    stored = json.loads(text)
    settings = METHODS[stored["method"]].settings
    return spec_from(stored["method"], settings(**pick(settings, stored)), stored)


def spec_from(method: str, settings: MethodSettings, stored: Mapping[str, Any]) -> DesignSpec:
    """From the JSON of a version or of a draft."""
    modes = tuple(
        ModeSpec(
            mode["value"],
            tuple(ArmSpec(**pick(ArmSpec, arm)) for arm in mode["arms"]),
            tuple(mode["variables"]),
            stated_weights(mode["weights"]),
        )
        for mode in stored.get("modes", ())
    )
    return DesignSpec(
        method,
        settings,
        **pick(DesignSpec, stored),
        strata=tuple(stored.get("strata", ())),
        site_targets=stored.get("site_targets", {}),
        duplicate_fields=tuple(stored.get("duplicate_fields", ())),
        modes=modes,
        visits=tuple(VisitSpec(**pick(VisitSpec, visit)) for visit in stored.get("visits", ())),
        fields=stored.get("fields", {}),
        earlier=stored.get("earlier", {}),
    )
