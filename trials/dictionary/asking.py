"""Which questions a record's forms ask as it stands, so that nobody is sent to one that they cannot see."""

from trials.dictionary.answers import is_answered
from trials.dictionary.calculations import sources_of
from trials.dictionary.record import qualify
from trials.dictionary.schema import SITE, join_reference, split_reference
from trials.dictionary.unknowns import Unknowns, branching_of


def hidden_by(record: Unknowns, reference: str) -> list[str]:
    """The questions in the branching logic that hides this one. None if it is shown, as one with an answer is."""
    schema, event = record.schema, split_reference(reference)[0]
    branching = branching_of(schema, reference)
    if branching is None or _has_answer(record, reference):
        return []
    stored = record.values.lookup(event, record.now)
    if branching.holds(lambda used: record.context.get(used.field) or stored(used)):
        return []
    return [qualify(used, event) for used in branching.references] or [reference]


def is_asked(record: Unknowns, reference: str) -> bool:
    question = record.schema.references.get(reference)
    if question is None or reference == SITE or question.name in record.context:
        return False
    return not (question.is_calculated or question.has_tag("@HIDDEN") or hidden_by(record, reference))


def is_waiting(record: Unknowns, reference: str) -> bool:
    """Whether it is asked and has no answer. An unticked box may be an answer."""
    if not is_asked(record, reference):
        return False
    question = record.schema.references[reference]
    return question.name == question.owner and not record.values.get(reference)


def question_behind(record: Unknowns, reference: str) -> str:
    """Where a person can change this value: at its own question, a formula's source, or a question that hides it."""
    found = [reference]
    for each in found:
        if is_asked(record, each):
            return each
        behind = sources_of(record.schema, each) or hidden_by(record, each)
        found += sorted((one for one in behind if one not in found), key=lambda one: not is_waiting(record, one))
    return ""


def unstarted_forms(record: Unknowns, event: str, form: str) -> list[tuple[str, str]]:
    """Each event and form that comes before this one, asks something, and has never been saved."""
    schema, arm = record.schema, record.schema.events[event].arm
    events = [each for each in schema.events.values() if each.arm == arm]
    in_order = [(each.name, name) for each in events for name in schema.forms if name in each.forms]
    return [each for each in in_order[: in_order.index((event, form))] if _is_unstarted(record, *each)]


def _is_unstarted(record: Unknowns, event: str, form: str) -> bool:
    held = record.values.events.get(event, {})
    *questions, status = (each for each in record.schema.columns_by_form[form] if not each.is_calculated)
    if any(each.name in held for each in (*questions, status)):
        return False
    return any(is_asked(record, join_reference(event, each.name)) for each in questions)


def _has_answer(record: Unknowns, reference: str) -> bool:
    question = record.schema.fields[record.schema.references[reference].owner]
    return is_answered(question, record.values.events.get(split_reference(reference)[0], {}))
