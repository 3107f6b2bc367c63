"""Electronic signatures: who vouches for a step, and how that was established."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from django.contrib.auth.models import User

from trials.access import Access
from trials.errors import Refusal
from trials.models import Project

BY_PASSWORD = "password"


@dataclass(frozen=True)
class Signer:
    """Somebody who signs a step. Make one only after checking again who they are, or in a command."""

    access: Access
    name: str
    how: str

    @classmethod
    def of(cls, user: User, project: Project, how: str) -> "Signer":
        return cls(Access.of(user, project), user.get_full_name() or user.username, how)

    def about(self, randomization: str) -> "Signer":
        return replace(self, access=self.access.about(randomization))

    @property
    def details(self) -> dict[str, str]:
        """What the audit entry records about the signature. The entry's kind says what was signed."""
        return {"name": self.name, "signed": self.how}


def required_reason(reason: str) -> str:
    if not reason.strip():
        raise Refusal("Give a reason. It is kept in the audit trail.")
    return reason.strip()


def first_mentioned(reason: str, phrases: Iterable[str]) -> str:
    """Return the first of the phrases that the reason contains as whole words, in any letter case, or ""."""
    said = _words(reason)
    return next((phrase for phrase in phrases if _words(phrase).strip() and _words(phrase) in said), "")


def _words(text: str) -> str:
    return " ".join(["", *re.findall(r"\w+", text.casefold()), ""])
