"""When each field was marked as an identifier, according to the trail."""

from math import inf

from trials.audit.kinds import Kind
from trials.dictionary.fields import possible_owners
from trials.dictionary.schema import split_reference
from trials.models import AuditEntry, Project


class Marks:
    """Times are sequence numbers. A field that was removed stays as it last was."""

    def __init__(self) -> None:
        self._spans: dict[str, tuple[int, float]] = {}
        """By field: when its latest mark was set, and when it was lifted."""

    @classmethod
    def of(cls, project: Project) -> "Marks":
        marks = cls()
        for entry in AuditEntry.objects.filter(chain=project.pk, record="", kind=Kind.CONFIGURED).order_by("sequence"):
            marks.follow(entry)
        return marks

    def follow(self, configured: AuditEntry) -> None:
        for subject, (_, new) in configured.details["changes"].items():
            if subject.startswith("field ") and new:
                name = subject.removeprefix("field ")
                since, until = self._spans.setdefault(name, (0, 0))
                if new.get("identifier") and until != inf:
                    self._spans[name] = configured.sequence, inf
                elif not new.get("identifier") and until == inf:
                    self._spans[name] = since, configured.sequence

    def is_marked(self, reference: str) -> bool:
        return self._span(reference)[1] == inf

    def covers(self, reference: str, sequence: int) -> bool:
        """Whether a value in that entry is an identifier: its field was marked then, or at any time since."""
        return sequence < self._span(reference)[1]

    def came_after(self, reference: str, sequence: int) -> bool:
        return sequence < self._span(reference)[0]

    def _span(self, reference: str) -> tuple[int, float]:
        names = possible_owners(split_reference(reference)[1])
        return next((self._spans[name] for name in names if name in self._spans), (0, 0))
