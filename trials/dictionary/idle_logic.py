"""Formulas and tags that REDCap evaluates but Trialdraw only stores. Their results from REDCap can be imported."""

import re
from functools import lru_cache

from trials.dictionary.branching import conditions
from trials.dictionary.calculations import calculations
from trials.dictionary.schema import Schema, split_reference

_SET_TEXT = re.compile(r"""@(SETVALUE|PREFILL|DEFAULT)\s*=\s*("[^"]*"|'[^']*')""", re.IGNORECASE)
_CALCULATION_START = re.compile(r"@CALC(?:TEXT|DATE)\s*(?=\()", re.IGNORECASE)
_TEXT_OR_PARENTHESIS = re.compile(r""""[^"]*"|'[^']*'|[()]""")
# Parentheses are taken to the last that closes, since they may nest or stand in quotes.
_TAG_ARGUMENTS = re.compile(r"""@[A-Z][\w-]*\s*(=\s*"[^"]*"|=\s*'[^']*'|\(.*\))""", re.IGNORECASE | re.DOTALL)
_TEXT_OR_COMMENT = re.compile(r"""("[^"]*"|'[^']*'|\[[^\]]*\])|(?:#|//).*""")
_NAMED = re.compile(r"\[\s*(\w+)\s*[\](:]")


@lru_cache(maxsize=64)
def idle_formulas(schema: Schema) -> frozenset[str]:
    """The names of the fields that REDCap would calculate, and that keep whatever was imported or typed."""
    followed = {split_reference(reference)[1] for reference in calculations(schema)}
    unfollowed = {field.name for field in schema.references.values()} - followed
    return frozenset(
        name
        for name, field in schema.fields.items()
        if name in unfollowed and (field.is_calculated or _is_refilled(field.annotation))
    )


def idle_sources(schema: Schema, name: str) -> set[str]:
    """The fields named in this field's action tags, and in its formula if that is not evaluated here."""
    field = schema.fields[name]
    has_formula = field.type == "sql" or (field.is_calculated and name in idle_formulas(schema))
    formula = field.choices_or_formula if has_formula else ""
    return _named(formula).union(*map(_named, _TAG_ARGUMENTS.findall(field.annotation)))


def idly_named(schema: Schema, name: str) -> set[str]:
    """The `idle_sources`, and the fields named in branching logic that is not evaluated here."""
    return idle_sources(schema, name) | _named("" if name in conditions(schema) else schema.fields[name].branching)


def calculated_from(schema: Schema, names: set[str]) -> set[str]:
    """The other fields whose values come from these, here or in REDCap, directly or not."""
    sources = {name: idle_sources(schema, name) for name in schema.fields}
    for reference, calculation in calculations(schema).items():
        sources[split_reference(reference)[1]] |= {used.field for used in calculation.formula.references}
    return _made_from(names, sources)


def unmarked_identifiers(schema: Schema) -> list[str]:
    """The text and date fields that REDCap fills from an identifier, and that are not marked as one.

    A number or a choice, such as an age or an age group, is no identifier, and nor is text that is made from it.
    """
    sources = {
        name: _filled_from(field.annotation)
        for name, field in schema.fields.items()
        if field.type in ("text", "notes") and not (field.identifier or field.is_numeric)
        if name != schema.record_field
    }
    marked = {name for name, field in schema.fields.items() if field.identifier and name != schema.record_field}
    found = _made_from(marked, sources)
    return [name for name in sources if name in found]


def _made_from(names: set[str], sources: dict[str, set[str]]) -> set[str]:
    """The other fields that have one of these among their `sources`, directly or not."""
    found = set(names)
    while more := {name for name, used in sources.items() if used & found} - found:
        found |= more
    return found - names


def _filled_from(annotation: str) -> set[str]:
    """The fields named by the tags that give a value, and not by those that only hide or lock it."""
    formulas = [_in_parentheses(annotation[found.end() :]) for found in _CALCULATION_START.finditer(annotation)]
    return set().union(*map(_named, [*formulas, *(text for _, text in _SET_TEXT.findall(annotation))]))


def _is_refilled(annotation: str) -> bool:
    """Whether a tag makes the value follow other fields. A default is given only once."""
    texts = [text for tag, text in _SET_TEXT.findall(annotation) if tag.upper() != "DEFAULT"]
    return bool(_CALCULATION_START.search(annotation)) or any("[" in text for text in texts)


def _in_parentheses(text: str) -> str:
    """Up to the parenthesis that closes the one it starts with, or all of it if none does."""
    depth = 0
    for piece in _TEXT_OR_PARENTHESIS.finditer(text):
        depth += (piece[0] == "(") - (piece[0] == ")")
        if not depth:
            return text[: piece.end()]
    return text


def _named(logic: str) -> set[str]:
    """The field names in square brackets. The logic need not parse."""
    return {each.lower() for each in _NAMED.findall(_TEXT_OR_COMMENT.sub(lambda found: found[1] or "", logic))}
