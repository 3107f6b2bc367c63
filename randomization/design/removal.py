"""Removes a named randomization, while that loses nothing. Its versions and secrets stay, as the trail needs them."""

from collections.abc import Mapping
from typing import Any

from django.apps import apps

from randomization.audit import Kind
from randomization.models import Count, Randomization, Secret
from randomization.models.owned import Owned
from trials.audit.chain import AuditEvent
from trials.errors import Refusal


def require_removable(randomization: Randomization) -> None:
    """Gives the same answer just before its draft is deleted and just after."""
    others = randomization.project.designs.exclude(randomization=randomization.name)
    problems = [
        f"The randomization {draft.randomization} names it in {key}. Change that first."
        for draft in others
        for key in ("together_with", "after")
        if draft.stated.get(key) == randomization.name
    ]
    if randomization.run.is_live and _standing_version(randomization):
        problems = ["It is in force in a live trial. To stop using it, amend it so that nobody is eligible."]
    elif held := _what_it_holds(randomization):
        advice = "" if randomization.run.is_live else " To remove it, first start testing afresh."
        problems.append(f"It has {', '.join(held)}, which would be lost.{advice}")
    if problems:
        raise Refusal(f"The randomization {randomization.name} cannot be removed.", problems)


def removed_by(changes: Mapping[str, Any]) -> list[str]:
    """The names whose drafts a change of set-up has deleted."""
    before, after = changes.get("randomizations draft", (None, None))
    return [name for name in before or () if name not in (after or ())]


def follow_removal(randomization: Randomization, actor: str) -> str:
    """Returns a remark for whoever made the change."""
    require_removable(randomization)
    if number := _standing_version(randomization):
        randomization.audit(actor, [AuditEvent(Kind.DESIGN_WITHDRAWN, {"version": number})])
    return f"The randomization {randomization.name} is removed, and its fields are ordinary ones again."


def _standing_version(randomization: Randomization) -> int:
    """The number of the version in force, or 0. It is read from the trail, which outlasts the draft."""
    entries = randomization.entries(record="", kind__in=[Kind.DESIGN_FROZEN, Kind.DESIGN_WITHDRAWN])
    return entries[-1].details["version"] if entries and entries[-1].kind == Kind.DESIGN_FROZEN else 0


def _what_it_holds(randomization: Randomization) -> list[str]:
    """The kinds of row that it has in this run. Every one has a secret, and counts only follow allocations."""
    return [
        str(model._meta.verbose_name_plural)
        for model in apps.get_app_config("randomization").get_models()
        if issubclass(model, Owned) and hasattr(model, "run") and model not in (Secret, Count)
        if model._default_manager.filter(**randomization.columns).exists()
    ]
