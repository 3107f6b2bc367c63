"""An arm has one name: in the design, in the fields that show it, and from one version of the design to the next."""

from collections.abc import Iterator, Mapping

from randomization.design.spec import DesignSpec
from trials.dictionary.markup import plain_text
from trials.dictionary.schema import Schema


def contradictions(design: DesignSpec, schema: Schema) -> Iterator[str]:
    names = [(arm.code, arm.label, "the design") for arm in design.arms]
    for reference in (design.field, design.fake_field):
        if field := schema.references.get(reference):
            names += [(code, label, f"the choices of {reference}") for code, label in field.choices.items()]
    first: dict[str, tuple[str, str]] = {}
    for code, label, place in names:
        if _is_a_name(code, label):
            name, where = first.setdefault(code, (label, place))
            if where != place and not _is_same_name(name, label):
                yield f'The arm "{code}" is "{name}" in {where}, but "{label}" in {place}. Give it one name in both.'


def renamings(old: Mapping[str, str], new: Mapping[str, str]) -> Iterator[str]:
    """Errors for arms whose names would change. `old` and `new` are labels by code."""
    for code, name in old.items():
        label = new.get(code, name)
        if _is_a_name(code, name) and not _is_same_name(name, label):
            yield (
                f'The arm "{code}" has been "{name}" in this trial, so it cannot become "{label}". Keep that name, '
                "also in the allocation field's choices, and give any new treatment a code of its own."
            )


def _is_same_name(one: str, other: str) -> bool:
    return plain_text(one).casefold().split() == plain_text(other).casefold().split()


def _is_a_name(code: str, label: str) -> bool:
    """A label that only repeats the code says nothing of the treatment."""
    return label not in ("", code)
