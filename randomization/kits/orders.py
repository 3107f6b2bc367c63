"""What a visit gives one participant: how many kits, of which type. It never depends on their arm."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from randomization.allocation.screening import Code, Failure
from randomization.design.spec import DesignSpec, frozen_choices
from randomization.design.visits import MOST_KITS_AT_A_VISIT, VisitSpec
from trials.dictionary.record import RecordValues, qualify
from trials.dictionary.unknowns import Unknowns
from trials.dictionary.values import by_value
from trials.logic import parse
from trials.logic.terms import Call, Constant, Field, Term
from trials.logic.values import as_stored

LONGEST_TYPE = 40


@dataclass(frozen=True)
class Order:
    follows: str
    """The name of the design's visit."""
    count: int
    type: str
    period: int
    min_days_left: int
    inputs: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        kits = "No kit" if not self.count else "1 kit" if self.count == 1 else f"{self.count} kits"
        of_type = f" of type {self.type}" if self.type else ""
        for_period = f", for period {self.period}" if self.period else ""
        return kits + of_type + for_period


def order_for(
    design: DesignSpec, visit: VisitSpec, values: RecordValues, unknowns: Unknowns | None = None
) -> Order | Failure:
    """With `unknowns`, it also refuses a result that a missing answer could change. A replay leaves them out."""
    count = _result(design, visit.kits, values, unknowns)
    if isinstance(count, Failure):
        return count
    if not (count.isascii() and count.isdecimal() and len(count) < 4 and int(count) <= MOST_KITS_AT_A_VISIT):
        return _unusable(design, visit.kits)
    kit_type = _result(design, visit.type, values, unknowns) if visit.type and int(count) else ""
    if isinstance(kit_type, Failure):
        return kit_type
    if len(kit_type) > LONGEST_TYPE:
        return _unusable(design, visit.type)
    inputs = {reference: values.get(reference) for reference in visit.references(design.event)}
    return Order(visit.name, int(count), kit_type, visit.period, visit.margin, inputs)


def _result(design: DesignSpec, text: str, values: RecordValues, unknowns: Unknowns | None) -> str | Failure:
    expression = parse(text)
    if unknowns and (doubt := unknowns.doubt_about_result(expression, design.event)):
        return Failure(Code.VISIT_VALUE_MISSING if doubt.is_unanswered else Code.VALUE_UNUSABLE, doubt.question or None)
    if result := by_value(expression.calculate(values.lookup(design.event))):
        return result
    references = (qualify(used, design.event) for used in expression.references)
    blank = next((each for each in references if not values.get(each)), "")
    return Failure(Code.VISIT_VALUE_MISSING, blank) if blank else _unusable(design, text)


def _unusable(design: DesignSpec, text: str) -> Failure:
    return Failure(Code.VALUE_UNUSABLE, next((qualify(used, design.event) for used in parse(text).references), None))


def type_order(kit_type: str) -> tuple[int, str]:
    """A sort key that puts 5 before 10."""
    return len(kit_type) - len(kit_type.lstrip("0123456789")), kit_type


def types_of(design: DesignSpec, visit: VisitSpec) -> set[str] | None:
    """Every type that the visit could give, or None if that cannot be told, as when the type is a typed number."""
    if visit.kits == "0":
        return set()
    return _results(design, parse(visit.type).term, design.event) if visit.type else {""}


def all_types(design: DesignSpec) -> set[str] | None:
    return _union(types_of(design, visit) for visit in design.visits) if design.visits else {""}


def visits_giving(design: DesignSpec, kit_type: str) -> list[VisitSpec]:
    return [each for each in design.visits if (types := types_of(design, each)) is None or kit_type in types]


def least_margin(design: DesignSpec, kit_type: str) -> int:
    """With fewer days left, a kit of this type is of use at no visit."""
    return min((visit.margin for visit in visits_giving(design, kit_type)), default=1)


def margin_for(design: DesignSpec, kit_type: str) -> int:
    """The most days that any visit needs a kit of this type to have left."""
    return max((visit.margin for visit in visits_giving(design, kit_type)), default=1)


def _results(design: DesignSpec, term: Term, event: str) -> set[str] | None:
    match term:
        case Constant(value):
            return {by_value(as_stored(value))} - {""}
        case Call((_, *branches), "if"):
            return _union(_results(design, each, event) for each in branches)
        case Field(used) if definition := design.fields.get(qualify(used, event)):
            return set(map(by_value, frozen_choices(definition))) or None
    return None


def _union(parts: Iterable[set[str] | None]) -> set[str] | None:
    found: set[str] = set()
    for part in parts:
        if part is None:
            return None
        found |= part
    return found
