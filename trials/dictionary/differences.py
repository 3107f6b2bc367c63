"""How one dictionary differs from another, in words for a designer."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from trials.dictionary.schema import Schema

_LONGEST_SHOWN = 300


def differences(old: Schema, new: Schema) -> list[str]:
    before, after = _parts(old), _parts(new)
    return [line for kind in before for line in _compare(kind, before[kind], after[kind])]


def _parts(schema: Schema) -> dict[str, dict[str, dict[str, Any]]]:
    return {
        "arm": {str(number): {"name": name} for number, name in schema.arms.items()},
        "event": {each.name: asdict(each) | {"forms": ", ".join(sorted(each.forms))} for each in schema.named_events},
        "form": {name: {"label": label} for name, label in schema.forms.items()},
        "field": {name: asdict(field) for name, field in schema.fields.items()},
    }


def _compare(kind: str, before: Mapping[str, dict[str, Any]], after: Mapping[str, dict[str, Any]]) -> Iterator[str]:
    yield from (f"Removed {kind} {name}." for name in before if name not in after)
    staying = [name for name in after if name in before]
    for name in staying:
        for key, value in after[name].items():
            if value != before[name][key]:
                change = f"{shown(before[name][key])} \N{RIGHTWARDS ARROW} {shown(value)}"
                yield f"Changed {kind} {name}, {key.replace('_', ' ')}: {change}"
    if staying != [name for name in before if name in after]:
        yield f"The {kind}s are in another order."
    # Last, as they least need checking.
    yield from (f"Added {kind} {name}." for name in after if name not in before)


def shown(value: str | bool) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if len(value) > _LONGEST_SHOWN:
        return f"{value[:_LONGEST_SHOWN]}..."
    return value or "(blank)"
