"""A design as it is frozen, stored in a version, and read by the engine."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from dataclasses import field as default
from functools import cached_property, lru_cache
from typing import Any

from trials.canonical import canonical_json
from trials.dictionary.calculations import sources_of
from trials.dictionary.fields import FieldSpec
from trials.dictionary.record import qualify
from trials.dictionary.schema import Schema, split_reference
from trials.dictionary.values import by_value
from trials.logic import LogicError, parse

MINIMIZATION, LIST, CLUSTER = "minimization", "list", "cluster"
METHODS = {
    MINIMIZATION: "Minimization",
    LIST: "A list: a block schedule or a REDCap allocation table",
    CLUSTER: "By cluster: each participant takes their site's arm",
}
FACTORS = {
    "S": "S: take the second-best arm",
    "C": "C: pass over the best arm, and perhaps the next",
    "R": "R: allocate at random, in the arms' ratio",
}
NO_FACTOR = "none"
# R keeps any ratio, so it suits a design that does not choose.
DEFAULT_FACTOR, DEFAULT_PERCENT = "R", 30.0
INITIAL_COUNTS = {
    "project": "In the whole project",
    "stratum": "In each stratum",
    "fields": "By the fields listed below",
}
EARLIER_VALUES = {"current": "Their values now, with corrections", "as_randomized": "Their values when randomized"}
SUBMIT_STATUSES = {"complete": "Only when it is marked complete", "any": "At any status"}
MEASURES = {
    "totals": "Totals: how many participants in each arm are like the new one",
    "range": "Range: the gap between the arms that each choice would leave (Pocock and Simon)",
}
MAX_RATIO = 1_000
MAX_WEIGHT = 100
MAX_VIRTUAL_ARMS = 50


@dataclass(frozen=True)
class ArmSpec:
    code: str
    label: str = ""
    ratio: int = 1


@dataclass(frozen=True)
class ModeSpec:
    value: str
    arms: tuple[ArmSpec, ...]
    variables: tuple[str, ...]
    weights: tuple[int, ...] = ()
    """One for each variable, or none if all are 1."""

    @cached_property
    def codes(self) -> list[str]:
        return [arm.code for arm in self.arms]

    @cached_property
    def proportional_list(self) -> list[str]:
        return [arm.code for arm in self.arms for _ in range(arm.ratio)]

    @cached_property
    def virtual_arms(self) -> list[str]:
        """A#1, A#2 and P#1, for A and P at 2:1 or at 4:2."""
        divisor = math.gcd(*(arm.ratio for arm in self.arms)) or 1
        return [f"{arm.code}#{copy + 1}" for arm in self.arms for copy in range(arm.ratio // divisor)]


def stated_weights(weights: Sequence[int]) -> tuple[int, ...]:
    """As `ModeSpec` holds them, so that a design with no weights equals its versions from before there were any."""
    return tuple(weights) if set(weights) - {1} else ()


def frozen_choices(definition: dict[str, Any]) -> dict[str, str]:
    """Labels by code, from one of `DesignSpec.fields`."""
    return FieldSpec("", "", type=definition["type"], choices_or_formula=definition["choices_or_formula"]).choices


@dataclass(frozen=True)
class DesignSpec:
    """Attributes are named as in the project file. A new one needs a default that keeps old versions' meaning."""

    method: str
    blinded: bool
    field: str
    fake_field: str = ""
    diagnostic_field: str = ""
    time_field: str = ""
    on_submit: str = ""
    on_submit_status: str = "complete"
    reset_on_refusal: bool = False
    eligibility: str = ""
    strata: tuple[str, ...] = ()
    mode_field: str = ""
    random_factor: str = ""
    """One of `FACTORS`, or blank for none."""
    random_percent: float | None = None
    initial_random: int = 0
    initial_count: str = "project"
    initial_count_fields: tuple[str, ...] = ()
    earlier_values: str = "current"
    measure: str = "totals"
    preserve_ratio: bool = False
    ratio_may_drift: bool = default(default=False, compare=False)
    """Only lifts a set-up check, so two designs that differ in this alone are the same design."""
    show_list_ids: bool = False
    kits: bool = False
    target: int = 0
    """How many are to be randomized in all; 0 for no limit."""
    site_targets: dict[str, int] = default(default_factory=dict)
    duplicate_fields: tuple[str, ...] = ()
    modes: tuple[ModeSpec, ...] = ()
    fields: dict[str, dict[str, Any]] = default(default_factory=dict)
    """How the dictionary defined each reference that the design uses, when it was frozen."""

    @property
    def minimizes(self) -> bool:
        return self.method == MINIMIZATION

    @property
    def has_virtual_arms(self) -> bool:
        return self.minimizes and self.preserve_ratio

    @property
    def uses_lists(self) -> bool:
        return self.method == LIST

    @property
    def by_cluster(self) -> bool:
        return self.method == CLUSTER

    @property
    def cluster_arms(self) -> list[str]:
        """The intervention, then the control: the mode's two arms, or else the allocation field's two choices."""
        return list(self.ratios or self.arm_labels)

    @property
    def cluster_arm_titles(self) -> list[str] | None:
        """What a draw of clusters records, so that nobody can rename the arms once they have seen it."""
        return [self.arm_title(code) for code in self.cluster_arms] if self.by_cluster else None

    @property
    def event(self) -> str:
        """Where the allocation field stands, and so where a bare [field] in the eligibility rule is read."""
        return split_reference(self.field)[0]

    @cached_property
    def filled_fields(self) -> list[str]:
        return [each for each in (self.field, self.fake_field, self.diagnostic_field, self.time_field) if each]

    @cached_property
    def variables(self) -> list[str]:
        """Those of every mode: a participant in one mode counts in the totals of the others."""
        return list(dict.fromkeys(variable for mode in self.modes if self.minimizes for variable in mode.variables))

    @cached_property
    def counted_by(self) -> tuple[str, ...]:
        """The fields that a participant shares with those counted toward the initial random allocations."""
        scopes = {"project": (), "stratum": self.strata, "fields": self.initial_count_fields}
        return scopes[self.initial_count] if self.minimizes and self.initial_random else ()

    @cached_property
    def inputs(self) -> list[str]:
        """Every reference whose value an allocation may keep."""
        return list(dict.fromkeys(filter(None, [*self.strata, *self.counted_by, self.mode_field, *self.variables])))

    @cached_property
    def eligibility_references(self) -> list[str]:
        return [qualify(used, self.event) for used in parse(self.eligibility).references] if self.eligibility else []

    @cached_property
    def names_read(self) -> set[str]:
        """The names of the fields that the design reads, in any event."""
        try:
            references = [*self.inputs, *self.duplicate_fields, *self.eligibility_references]
        except LogicError:
            references = [*self.inputs, *self.duplicate_fields]
        return {split_reference(reference)[1] for reference in references}

    @cached_property
    def arm_labels(self) -> dict[str, str]:
        """An arm with no label of its own, or in no mode, has the one that the allocation field gave it when frozen."""
        choices = frozen_choices(self.fields[self.field])
        return choices | {arm.code: arm.label for mode in self.modes for arm in mode.arms if arm.label}

    def arm_title(self, code: str) -> str:
        label = self.arm_labels.get(code, code)
        return code if label == code else f"{label} ({code})"

    @cached_property
    def ratios(self) -> dict[str, int]:
        """Of a design by list or by cluster, which has one mode or none."""
        return {arm.code: arm.ratio for mode in self.modes for arm in mode.arms}

    def level(self, reference: str, value: str) -> str:
        """What must be equal for two values of this field to match."""
        return by_value(value) if self.fields[reference]["numeric"] else value

    def frozen_with(self, schema: Schema) -> "DesignSpec":
        """For a design that has passed its checks."""
        used = [*self.filled_fields, *self.inputs, *self.eligibility_references]
        used += [source for reference in used for source in sources_of(schema, reference)]
        specs = {reference: schema.references[reference] for reference in used if reference in schema.references}
        definitions = {
            reference: {"type": spec.type, "numeric": spec.is_numeric, "choices_or_formula": spec.choices_or_formula}
            for reference, spec in specs.items()
        }
        return replace(self, fields=definitions)

    def to_json(self) -> str:
        return canonical_json(asdict(self))


@lru_cache(maxsize=256)
def spec_from_json(text: str) -> DesignSpec:
    stored = json.loads(text)
    modes = tuple(
        ModeSpec(
            mode["value"],
            tuple(ArmSpec(**arm) for arm in mode["arms"]),
            tuple(mode["variables"]),
            tuple(mode.get("weights", ())),
        )
        for mode in stored.pop("modes")
    )
    rest: dict[str, Any] = {key: tuple(each) if isinstance(each, list) else each for key, each in stored.items()}
    return DesignSpec(**rest, modes=modes)
