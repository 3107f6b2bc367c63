"""What a record holds at one moment."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from trials.dictionary.fields import option_name
from trials.dictionary.schema import SITE, join_reference
from trials.logic import EVENT_NAME, NOW, Reference


def qualify(reference: Reference, event: str) -> str:
    """The reference that `[field]` or `[event][field]` means in an expression evaluated at `event`."""
    name = reference.field if reference.code is None else option_name(reference.field, reference.code)
    return join_reference(reference.event or event, name)


@dataclass(frozen=True)
class RecordValues:
    site: str = ""
    events: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """Values by event and field. A blank is not stored."""

    def get(self, reference: str) -> str:
        if reference == SITE:
            return self.site
        event, _, name = reference.rpartition(".")
        return self.events[event].get(name, "") if event in self.events else ""

    def lookup(self, event: str, now: str = "") -> Callable[[Reference], str]:
        known = {EVENT_NAME: event, NOW: now}
        return lambda reference: known[reference] if reference in known else self.get(qualify(reference, event))

    def updated(self, changes: Mapping[str, str]) -> "RecordValues":
        site = self.site
        events = {event: dict(values) for event, values in self.events.items()}
        for reference, value in changes.items():
            event, _, name = reference.rpartition(".")
            if reference == SITE:
                site = value
            elif value:
                events.setdefault(event, {})[name] = value
            else:
                events.get(event, {}).pop(name, None)
        return RecordValues(site, {event: values for event, values in events.items() if values})

    def flat(self) -> dict[str, str]:
        """Every value that is not blank, by reference."""
        values = {SITE: self.site} if self.site else {}
        for event, fields in self.events.items():
            values.update((join_reference(event, name), value) for name, value in fields.items())
        return values

    def differences(self, later: "RecordValues") -> dict[str, tuple[str, str]]:
        if self == later:
            return {}
        old, new = self.flat(), later.flat()
        pairs = {reference: (old.get(reference, ""), new.get(reference, "")) for reference in old | new}
        return {reference: pair for reference, pair in pairs.items() if pair[0] != pair[1]}
