"""Asking a designer to accept what a change does to stored data. Its part of a page is admin/_consequences.html."""

from dataclasses import dataclass
from typing import Any

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect

from trials.access import Access
from trials.actions.set_up import relabeling
from trials.actions.set_up.consequences import Consequences, NeedsSecondPerson
from trials.dictionary.values import UNSTORABLE
from trials.models import Project

_LONGEST_REASON = 500


@dataclass(frozen=True)
class Confirmation:
    """What the designer answered. Blank until they have been asked."""

    fingerprint: str
    replace_results: bool
    reason: str

    @classmethod
    def posted(cls, request: Any) -> "Confirmation":
        reason = UNSTORABLE.sub("", request.POST.get("_reason", "")).strip()[:_LONGEST_REASON]
        return cls(request.POST.get("_consequences", ""), "_replace_results" in request.POST, reason)

    def covers(self, consequences: Consequences) -> bool:
        """Whether every question was answered, and about this very change."""
        if not (consequences.results or consequences.meanings):
            return True
        if consequences.results and not self.replace_results:
            return False
        if consequences.meanings and not self.reason:
            return False
        return self.fingerprint == consequences.fingerprint


def ask_second_person(request: Any, refused: NeedsSecondPerson) -> HttpResponse:
    project = Project.objects.get(slug=refused.slug)
    proposal = relabeling.propose(Access.of(request.user, project), refused, reason=Confirmation.posted(request).reason)
    messages.warning(request, f"Not changed yet. A second person must approve it, under Status: {proposal}.")
    return redirect("admin:trials_project_change", project.pk)
