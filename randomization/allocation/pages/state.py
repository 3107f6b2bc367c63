"""What lists of records, and each record's page, say of its randomizations."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from django.db.models import Q
from django.template.loader import render_to_string
from django.urls import reverse
from django.utils.html import format_html_join

from randomization.allocation import finding
from randomization.allocation.gate import VisibleAllocation
from randomization.allocation.pages import wording
from randomization.allocation.pages.saving import trigger_link
from randomization.allocation.same_arm import sharing_an_arm
from randomization.conduct import manual_requests
from randomization.conduct.hindsight import hindsight
from randomization.conduct.pages.links import code_break_url, links_for
from randomization.design.relations import comes_after, earliest_first, made_together
from randomization.design.spec import DesignSpec
from randomization.design.words import listed
from randomization.kits.pages import visits
from randomization.models import Allocation, ErrorFlag, Randomization, in_force, versions_in_force
from trials.access import Access
from trials.extensions import Badge, KnownBy
from trials.models import Project, Record
from trials.roles import Permission


class RandomizationState:
    def filters(self, project: Project) -> dict[str, Q]:
        filters: dict[str, Q] = {}
        for randomization, _ in in_force(project):
            is_randomized = Q(pk__in=randomization.allocations.values("record"))
            filters |= {
                randomization.titled("Not randomized"): ~is_randomized,
                randomization.titled("Randomized"): is_randomized,
                randomization.titled("Randomized in error"): Q(pk__in=randomization.error_flags.values("record")),
            }
        return filters

    def badges(self, project: Project, records: Sequence[Record]) -> Mapping[int, Badge]:
        """Each gives the record's first allocation, and an error in any."""
        badges = {record.pk: Badge("Not randomized", False) for record in records} if versions_in_force(project) else {}
        flagged = set(ErrorFlag.objects.filter(record__in=records).values_list("record", flat=True))
        allocations = Allocation.objects.filter(record__in=records).order_by("-pk")
        for record_id, name, number in allocations.values_list("record", "randomization", "number"):
            text = f"{'In error' if record_id in flagged else 'Randomized'}, no. {number}"
            badges[record_id] = Badge(Randomization(project, name).titled(text), record_id not in flagged)
        return badges

    def panel(self, access: Access, record: Record) -> str:
        designs = wording.designs_shown(access)
        panels = ([_panel(access.about(name), designs[name], record)] for name in earliest_first(designs))
        return format_html_join("", "{}", panels)

    def known_by(self, access: Access, records: Sequence[Record]) -> Mapping[int, Sequence[KnownBy]]:
        return finding.known_by(access, records)

    def find(self, access: Access, spellings: Collection[str]) -> list[int]:
        return finding.find(access, spellings)

    def resembling(self, access: Access, lookup: str, text: str) -> Q:
        return finding.resembling(access, lookup, text)


def _panel(access: Access, design: DesignSpec, record: Record) -> str:
    context = panel_context(access, design, record, "record's page")
    if context.get("lead"):
        return ""  # Until they are made, the lead's panel stands for all.
    if seen := context.get("seen"):
        context["hindsight"] = hindsight(Randomization.of(access), record, seen)
        context["code_break_url"] = code_break_url(access, design, record)
        context["sharing"] = _sharing(Randomization.of(access), record, seen)
    links = [] if context.get("waits_for") else links_for(access, design, record, seen)
    panel = render_to_string("allocation/_panel.html", context | {"links": links})
    return panel + visits.panel(access, design, record) if seen and design.visits else panel


def _sharing(randomization: Randomization, record: Record, seen: VisibleAllocation) -> dict[str, list[str]]:
    """Who else is known to have this arm, besides the leader; and whose code breaks have told it."""
    if not (others := sharing_an_arm(randomization, record.name)):
        return {}
    broken = randomization.code_breaks.filter(record__name__in=others).values_list("record__name", flat=True)
    return {"followers": [each for each in others if each != seen.same_arm_as], "unblinded": sorted(set(broken))}


def panel_context(
    access: Access, design: DesignSpec, record: Record, where: str, diagnostics: bool = False
) -> dict[str, Any]:
    headings = wording.headings(access)
    named = {"name": access.randomization if headings else "", "heading": headings.get(access.randomization)}
    if seen := wording.allocation_of(access, record, where, diagnostics=diagnostics):
        return named | {"seen": seen, "zone": access.project.zone(record.site)}
    return {
        **named,
        **(_among_others(access, record, headings) if headings else {}),
        "withdrawn": record.withdrawn,
        "on_hold": record.name in manual_requests.pending(Randomization.of(access)),
        "trigger": trigger_link(access.project, design, record),
        "needs_complete": design.needs_complete,
        "may_randomize": access.may_at(Permission.RANDOMIZE, record.site_id),
        "url": reverse("randomize", args=[access.address, record.pk]),
    }


def _among_others(access: Access, record: Record, headings: Mapping[str, str]) -> dict[str, Any]:
    """For a randomization that the record has not had: what that waits for."""
    designs, name = wording.designs_shown(access), access.randomization
    made = set(record.allocations.values_list("randomization", flat=True))
    together, after = made_together(designs, name), comes_after(designs, name)
    if together[0] != name:
        return {"left_out": True} if together[0] in made else {"lead": headings.get(together[0], together[0])}
    heading = listed([headings[each] for each in together if each not in made])
    return {"heading": heading, "waits_for": after not in made and headings.get(after, after)}
