"""A design as it is frozen, stored in a version, and read by the engine."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from dataclasses import field as default
from functools import cached_property, lru_cache
from typing import Any, Generic, Self, TypeVar

from randomization.design.settings import Holds, MethodSettings, setting, values_of
from randomization.design.visits import VisitSpec
from trials.dictionary.calculations import sources_of
from trials.dictionary.fields import FieldSpec
from trials.dictionary.record import RecordValues, qualify
from trials.dictionary.schema import SITE, Schema, split_reference
from trials.dictionary.values import by_value
from trials.logic import LogicError, parse
from trials.logic.terms import Field, Junction, walk
from trials.logic.values import is_true

MAX_RATIO = 1_000
MAX_WEIGHT = 100
SET_SEPARATOR = "|"
"""Joins the codes of the arms that were available to a participant."""
ARM, BLINDED_ARM, TIME = "open-label arm", "blinded arm", "time"
"""What a field of an earlier randomization holds. Stored designs have these words."""
_FILLED, _WHO, _SUPPLY = "Other fields that randomization fills", "Who, and when", "Recruitment and supply"
FILLED_FIELDS = ("field", "fake_field", "diagnostic_field", "time_field", "number_field", "kit_field", "status_field")
_SUBMIT_STATUSES = {"complete": "Only when it is marked complete", "any": "At any status"}
Settings = TypeVar("Settings", bound=MethodSettings, covariant=True)


@dataclass(frozen=True)
class ArmSpec:
    code: str = setting("", Holds.ARM_CODE, "Code", required=True)
    label: str = setting("", Holds.LABEL, "Label")
    """Blank to use the allocation field's."""
    ratio: int = setting(1, Holds.RATIO, "Ratio")
    available_if: str = setting("", Holds.EXPRESSION, "Available only if", stored_if_default=False)
    """Blank if everybody can have the arm."""
    periods: str = setting("", Holds.LABEL, "Periods of a crossover", stored_if_default=False)
    """The treatment of each, such as A,B,C."""

    @property
    def treatments(self) -> tuple[str, ...]:
        return tuple(each.strip() for each in self.periods.split(",")) if self.periods else ()

    def is_barred_at(self, site: str) -> bool:
        """Whether a condition that its rule requires reads the site alone, and fails there."""
        if not self.available_if:
            return False
        rule = parse(self.available_if).term
        for part in rule.operands if isinstance(rule, Junction) and rule.needs_all else [rule]:
            read = {qualify(term.reference, "") for term in walk(part) if isinstance(term, Field)}
            if read == {SITE} and not is_true(part.evaluate(RecordValues(site).lookup(""))):
                return True
        return False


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

    def among(self, available: Collection[str]) -> "ModeSpec":
        """The mode with only these of its arms. With no codes, as where a design has no rules, it is whole."""
        return _narrowed(self, frozenset(available)) if available else self


@lru_cache(maxsize=1024)
def _narrowed(mode: ModeSpec, available: frozenset[str]) -> ModeSpec:
    return replace(mode, arms=tuple(arm for arm in mode.arms if arm.code in available))


def stated_weights(weights: Sequence[int]) -> tuple[int, ...]:
    """As `ModeSpec` holds them: none if all are 1."""
    return tuple(weights) if set(weights) - {1} else ()


def treatment_in(sequences: Mapping[str, tuple[str, ...]], arm: str, period: int) -> str:
    treatments = sequences.get(arm, ())
    return treatments[period - 1] if 0 < period <= len(treatments) else arm


def filled_fields(settings: Mapping[str, Any]) -> list[str]:
    """The references of the fields that randomization fills."""
    of_visits = [visit.get("kit_field") for visit in settings.get("visits", ())]
    return [each for each in (*map(settings.get, FILLED_FIELDS), *of_visits) if each]


def frozen_choices(definition: dict[str, Any]) -> dict[str, str]:
    """Labels by code, from one of `DesignSpec.fields`."""
    return FieldSpec("", "", type=definition["type"], choices_or_formula=definition["choices_or_formula"]).choices


@dataclass(frozen=True)
class DesignSpec(Generic[Settings]):
    """Attributes are named as in the project file."""

    method: str
    settings: Settings
    """The method's own."""
    blinded: bool = setting(True, Holds.FLAG, "Blinded", "Only pharmacists and statisticians see the arms.")
    field: str = setting(
        "", Holds.ARM_FIELD, "Allocation field", "The Randomize button stands in its place.", required=True
    )
    control: str = setting(
        "",
        Holds.ARM_CODE,
        "Control arm",
        "Its code. It is always available, and reports and tests compare each other arm with it.",
        stored_if_default=False,
    )
    time_field: str = setting("", Holds.TEXT_FIELD, "Time field", "Shows the time of randomization.", section=_FILLED)
    fake_field: str = setting(
        "",
        Holds.ARM_FIELD,
        "Fake allocation field",
        "Shows data managers a dummy arm, for preparing blind analyses.",
        section=_FILLED,
    )
    diagnostic_field: str = setting(
        "", Holds.TEXT_FIELD, "Diagnostic field", "Shows statisticians how the arm was chosen.", section=_FILLED
    )
    number_field: str = setting(
        "",
        Holds.TEXT_OR_NUMBER_FIELD,
        "Number field",
        "Shows the randomization number.",
        section=_FILLED,
        stored_if_default=False,
    )
    kit_field: str = setting(
        "",
        Holds.TEXT_OR_NUMBER_FIELD,
        "Kit field",
        "Shows the number of the kit given.",
        section=_FILLED,
        stored_if_default=False,
    )
    status_field: str = setting(
        "",
        Holds.TEXT_FIELD,
        "Status field",
        "Says that the participant is randomized or, in a connected REDCap, why not.",
        section=_FILLED,
        stored_if_default=False,
    )
    eligibility: str = setting(
        "", Holds.EXPRESSION, "Eligibility", 'Such as [age] >= 18 and [consent] = "1".', section=_WHO
    )
    together_with: str = setting(
        "",
        Holds.RANDOMIZATION,
        "Made together with",
        "One press makes both, as in a factorial trial. Whoever is ineligible for this one still gets the other.",
        section=_WHO,
        stored_if_default=False,
    )
    after: str = setting(
        "",
        Holds.RANDOMIZATION,
        "Made after",
        "It is refused until that one is made, and may then use its allocation field and time field.",
        section=_WHO,
        stored_if_default=False,
    )
    may_hint_at_blinded_arm: bool = setting(
        False,
        Holds.FLAG,
        "Let its open arms hint at a blinded one",
        "Lets an open-label design balance on a blinded earlier arm, although staff could then guess who shares one.",
        section=_WHO,
        stored_if_default=False,
    )
    same_arm_as: str = setting(
        "",
        Holds.TEXT_OR_NUMBER_FIELD,
        "Same arm as",
        "For twins, households and replacements: a field that may name a participant, whose arm this one then gets.",
        section=_WHO,
        stored_if_default=False,
    )
    on_submit: str = setting(
        "",
        Holds.FORM,
        "Randomize on saving",
        "Choose a form to randomize when it is saved, instead of by button.",
        choices={"": "No form: use the Randomize button"},
        section=_WHO,
    )
    on_submit_status: str = setting("complete", Holds.CHOICE, "At status", choices=_SUBMIT_STATUSES, section=_WHO)
    reset_on_refusal: bool = setting(False, Holds.FLAG, "Put the form back to incomplete on a refusal", section=_WHO)
    target: int = setting(
        0, Holds.COUNT, "Recruitment target", "Randomization stops at this many. 0 for no limit.", section=_SUPPLY
    )
    kits: bool = setting(
        False, Holds.FLAG, "Give each participant a kit", "Blinded staff get its number, not its arm.", section=_SUPPLY
    )
    strata: tuple[str, ...] = ()
    site_targets: dict[str, int] = default(default_factory=dict)
    duplicate_fields: tuple[str, ...] = ()
    modes: tuple[ModeSpec, ...] = ()
    visits: tuple[VisitSpec, ...] = ()
    """The first is the randomization itself. With none, a participant gets one kit."""
    fields: dict[str, dict[str, Any]] = default(default_factory=dict)
    """How the dictionary defined each reference that the design uses, when it was frozen."""
    earlier: dict[str, dict[str, str]] = default(default_factory=dict)
    """By reference, what it reads of earlier randomizations: which `randomization` that is, and what it `holds`."""

    @cached_property
    def blinded_inputs(self) -> list[str]:
        """The method reads these earlier arms, but they are kept with no allocation and shown on no page."""
        return [reference for reference, source in self.earlier.items() if source["holds"] == BLINDED_ARM]

    @cached_property
    def earlier_times(self) -> list[str]:
        return [reference for reference, source in self.earlier.items() if source["holds"] == TIME]

    def public(self, inputs: dict[str, str]) -> dict[str, str]:
        hidden = self.blinded_inputs
        return (
            {reference: value for reference, value in inputs.items() if reference not in hidden} if hidden else inputs
        )

    @cached_property
    def mode_field(self) -> str:
        return str(values_of(self.settings)["mode_field"]) if self.settings.has_modes else ""

    @property
    def event(self) -> str:
        """Where the allocation field stands, and so where a bare [field] in the eligibility rule is read."""
        return split_reference(self.field)[0]

    @property
    def needs_complete(self) -> bool:
        """Whether the `on_submit` form randomizes only when it is saved as Complete."""
        return self.on_submit_status == "complete"

    @cached_property
    def filled_fields(self) -> list[str]:
        return [*filled_fields(values_of(self)), *self.visit_kit_fields.values()]

    @cached_property
    def names_filled(self) -> set[str]:
        """The names of the `filled_fields`, without their events."""
        return {split_reference(reference)[1] for reference in self.filled_fields}

    @cached_property
    def arms(self) -> list[ArmSpec]:
        """Those of every mode. An arm that is in several modes is here once for each."""
        return [arm for mode in self.modes for arm in mode.arms]

    @cached_property
    def codes(self) -> list[str]:
        """Each arm's, once."""
        return list(dict.fromkeys(arm.code for arm in self.arms))

    @cached_property
    def visit_kit_fields(self) -> dict[str, str]:
        """By the name of each later visit that has one."""
        return {visit.name: visit.kit_field for visit in self.visits if visit.kit_field}

    @cached_property
    def kit_fields(self) -> list[str]:
        return [each for each in (self.kit_field, *self.visit_kit_fields.values()) if each]

    @cached_property
    def visit_references(self) -> list[str]:
        return list(dict.fromkeys(each for visit in self.visits for each in visit.references(self.event)))

    def margin_at(self, visit: str, if_dropped: int) -> int:
        return next((each.margin for each in self.visits if each.name == visit), if_dropped)

    @cached_property
    def sequences(self) -> dict[str, tuple[str, ...]]:
        """In a crossover, each arm's treatments by period."""
        return {arm.code: arm.treatments for arm in self.arms if arm.periods}

    def treatment(self, arm: str, period: int) -> str:
        """What a kit must hold. Outside a crossover that is the arm itself."""
        return treatment_in(self.sequences, arm, period)

    def treatments_of(self, arms: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(each for arm in arms for each in self.sequences.get(arm, [arm])))

    @cached_property
    def treatment_labels(self) -> dict[str, str]:
        """Of all that a kit can hold."""
        labels = self.arm_labels
        return {each: labels.get(each, each) for each in self.treatments_of(self.sequences or labels)}

    @cached_property
    def variables(self) -> list[str]:
        """The variables of every mode, since a participant in one mode counts in the totals of the others."""
        modes = self.modes if self.settings.has_modes else ()
        return list(dict.fromkeys(variable for mode in modes for variable in mode.variables))

    @cached_property
    def counted_by(self) -> tuple[str, ...]:
        return self.settings.counted_by(self.strata)

    @cached_property
    def inputs(self) -> list[str]:
        """Every reference whose value an allocation may keep."""
        return list(dict.fromkeys(filter(None, [*self.strata, *self.counted_by, self.mode_field, *self.variables])))

    @cached_property
    def kept_references(self) -> list[str]:
        """Those whose values are kept for good, since arms and kits cannot be verified without them."""
        try:
            read_by_rules = [*self.availability_references(), *self.visit_references]
        except LogicError:
            read_by_rules = []
        return list(dict.fromkeys(filter(None, [*self.inputs, *read_by_rules, self.same_arm_as])))

    @cached_property
    def eligibility_references(self) -> list[str]:
        return [qualify(used, self.event) for used in parse(self.eligibility).references] if self.eligibility else []

    @cached_property
    def has_availability(self) -> bool:
        return any(arm.available_if for arm in self.arms)

    def availability_references(self, mode: int | None = None) -> list[str]:
        """What the arms' rules read, in one mode or in all."""
        modes = self.modes if mode is None else self.modes[mode : mode + 1]
        rules = [parse(arm.available_if) for each in modes for arm in each.arms if arm.available_if]
        return list(dict.fromkeys(qualify(used, self.event) for rule in rules for used in rule.references))

    @cached_property
    def rule_references(self) -> list[str]:
        """What the rules of eligibility and availability read, and the field that says whose arm to take."""
        references = [*self.eligibility_references, *self.availability_references(), self.same_arm_as]
        return list(dict.fromkeys(filter(None, references)))

    @cached_property
    def names_read(self) -> set[str]:
        """The names of the fields that the design reads, in any event."""
        try:
            references = [*self.inputs, *self.duplicate_fields, *self.rule_references, *self.visit_references]
        except LogicError:
            references = [*self.inputs, *self.duplicate_fields]
        return {split_reference(reference)[1] for reference in references}

    @cached_property
    def arm_labels(self) -> dict[str, str]:
        """An arm with no label of its own, or in no mode, has the one that the allocation field gave it when frozen."""
        choices = frozen_choices(self.fields[self.field])
        return choices | {arm.code: arm.label for arm in self.arms if arm.label}

    def arm_title(self, code: str) -> str:
        label = self.arm_labels.get(code, code)
        return code if label == code else f"{label} ({code})"

    @cached_property
    def ratios(self) -> dict[str, int]:
        """Each arm's ratio, for a design that has one mode or none."""
        return {arm.code: arm.ratio for arm in self.arms}

    def level(self, reference: str, value: str) -> str:
        """What must be equal for two values of this field to match."""
        return by_value(value) if self.fields[reference]["numeric"] else value

    def frozen_with(self, schema: Schema) -> Self:
        """A copy that holds the present definitions of its fields. The design must have passed its checks."""
        used = [*self.filled_fields, *self.inputs, *self.rule_references, *self.visit_references]
        used += [source for reference in used for source in sources_of(schema, reference)]
        specs = {reference: schema.references[reference] for reference in used if reference in schema.references}
        definitions = {
            reference: {"type": spec.type, "numeric": spec.is_numeric, "choices_or_formula": spec.choices_or_formula}
            for reference, spec in specs.items()
        }
        return replace(self, fields=definitions)
