"""A design as JSON: one flat object, in which the design's own settings and its method's stand side by side."""

import json
from dataclasses import asdict
from functools import lru_cache
from typing import Any

from randomization.allocation.method import METHODS, method_settings
from randomization.design.settings import declared_by, pick, values_of
from randomization.design.spec import ArmSpec, DesignSpec, ModeSpec
from trials.canonical import canonical_json


def flattened(design: DesignSpec) -> dict[str, Any]:
    return {name: value for name, value in asdict(design).items() if name != "settings"} | values_of(design.settings)


def to_json(design: DesignSpec) -> str:
    """Other methods' settings are there too, at their defaults, as the format has always had them."""
    declared = declared_by(DesignSpec) | method_settings()
    values = {name: each.default for name, each in declared.items()} | flattened(design)
    left_out = {name for name, each in declared.items() if not each.stored_if_default and values[name] == each.default}
    return canonical_json({name: value for name, value in values.items() if name not in left_out})


@lru_cache(maxsize=256)
def spec_from_json(text: str) -> DesignSpec:
    stored = json.loads(text)
    settings = METHODS[stored["method"]].settings
    modes = tuple(
        ModeSpec(
            mode["value"],
            tuple(ArmSpec(**arm) for arm in mode["arms"]),
            tuple(mode["variables"]),
            tuple(mode["weights"]),
        )
        for mode in stored["modes"]
    )
    return DesignSpec(
        stored["method"],
        settings(**pick(settings, stored)),
        **pick(DesignSpec, stored),
        strata=tuple(stored["strata"]),
        site_targets=stored["site_targets"],
        duplicate_fields=tuple(stored["duplicate_fields"]),
        modes=modes,
        fields=stored["fields"],
    )
