"""What a person should know about one record. A finding is stored as its kind, a colon, and what it concerns."""

from enum import StrEnum

from trials.addresses import MAIN
from trials.dictionary.schema import Schema


class Finding(StrEnum):
    HELD = "held"
    RENAMED = "renamed"
    HOLDS_RESULT = "holds_result"
    EARLIER_ALLOCATION = "earlier_allocation"
    GONE = "gone"
    RECREATED = "recreated"
    REPLACED = "replaced"
    UNREADABLE = "unreadable"
    RESULT_DIFFERS = "result_differs"
    VALUE_CHANGED = "value_changed"

    def about(self, subject: str = "") -> str:
        return f"{self}:{subject}"

    def among(self, findings: list[str]) -> list[str]:
        """The subjects of the findings of this kind."""
        return [each.removeprefix(self.about()) for each in findings if each.startswith(self.about())]


_WORDS = {
    Finding.HELD: (
        "It is not randomized{for_name} unless a person asks. Its form was complete before connecting, going live or a "
        "change of design, or it was renamed, or it once held a result."
    ),
    Finding.RENAMED: (
        "It may be record {subject} under a new name: that one was randomized, had the same values, and has gone."
    ),
    Finding.HOLDS_RESULT: (
        "REDCap holds a result{for_name} that was not given under this name. It may have been renamed, or randomized "
        "in a test or since the last backup. It is not randomized again."
    ),
    Finding.EARLIER_ALLOCATION: (
        "REDCap holds an arm{for_name} that was not given under this name. It is not randomized again."
    ),
    Finding.GONE: "It is randomized, but has been deleted or renamed in REDCap. Nothing is written under this name.",
    Finding.RECREATED: (
        "It went just as its result was being written, so REDCap made a new record that has only the result. "
        "Delete that record in REDCap."
    ),
    Finding.REPLACED: (
        "REDCap's record of this name does not hold its result{for_name}, so it may be somebody else. Nothing is "
        "copied from it or written to it."
    ),
    Finding.UNREADABLE: '"{title}" has a value in REDCap that the dictionary here does not allow, or is in a repeat.',
    Finding.RESULT_DIFFERS: '"{title}" holds something else in REDCap than here.',
    Finding.VALUE_CHANGED: '"{title}" has been changed since randomization used it. The arm stays.',
}


def in_words(schema: Schema, finding: str) -> str:
    kind, _, subject = finding.partition(":")
    for_name = "" if subject == MAIN else f" for {subject}"
    return _WORDS[Finding(kind)].format(subject=subject, title=schema.title(subject), for_name=for_name)
