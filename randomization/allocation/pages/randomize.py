"""The page behind the Randomize button: the values to confirm, then the result or the refusal."""

from dataclasses import replace
from typing import Any

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from randomization.allocation import reasons
from randomization.allocation.allocate import Part, preview, randomize
from randomization.allocation.gate import VisibleAllocation
from randomization.allocation.pages import wording
from randomization.allocation.pages.answers import Review
from randomization.allocation.pages.available_arms import arm_lines
from randomization.allocation.pages.saving import trigger_link
from randomization.allocation.same_arm import leader_named
from randomization.allocation.screening import Code, Failure, mode_of, needed
from randomization.allocation.submission import has_button, was_submitted_as_duplicate
from randomization.conduct.duplicates import visible_lookalikes
from randomization.connector.guard import read_afresh
from randomization.design.spec import DesignSpec
from randomization.design.words import listed, trigger_form
from randomization.models import Allocation, Randomization
from randomization.models.versions import remembered_versions
from trials.access import Access
from trials.dictionary.schema import SITE, Schema
from trials.errors import Refusal
from trials.extensions import Caution
from trials.models import Record, schema_of
from trials.roles import Permission
from trials.views.common import page, project_page, record_or_404
from trials.views.repeats import note_done, only_once


@project_page(Permission.READ_RECORDS)
@only_once("Reloading randomizes nobody. This is how things stand now.")
def randomize_page(request: HttpRequest, access: Access, record_id: int) -> HttpResponse:
    record, names = record_or_404(access, record_id), wording.together(access)
    if request.method != "POST" and names[0] != access.randomization:
        return redirect("randomize", access.about(names[0]).address, record.pk)
    access = access.about(names[0])
    if request.method == "POST":
        version = remembered_versions(access.project).get(names[0]) or Randomization.of(access).required_version()
        return _confirmed(request, access, version.spec, record)
    if seen := wording.allocation_of(access, record, "result page"):
        return _result(request, access, record, names, seen)
    if access.project.kept_in_redcap and access.may_at(Permission.RANDOMIZE, record.site_id):
        read_afresh(access.project, [record.name])
        record = record_or_404(access, record_id)
    return _ask(request, access, Randomization.of(access).required_version().spec, record, None)


def _result(
    request: HttpRequest, access: Access, record: Record, names: list[str], lead: VisibleAllocation
) -> HttpResponse:
    headings = wording.headings(access)
    further = [wording.allocation_of(access.about(name), record, "result page") for name in names[1:]]
    results = [(headings.get(name), seen) for name, seen in zip(names, [lead, *further], strict=True)]
    zone = access.project.zone(record.site)
    return page(request, access, "allocation/result.html", record=record, results=results, zone=zone)


def _confirmed(request: HttpRequest, access: Access, design: DesignSpec, record: Record) -> HttpResponse:
    is_another = "another_person" in request.POST
    by_button = has_button(access.project, design)
    if not by_button and not (is_another and was_submitted_as_duplicate(access, record)):
        raise Refusal(f"This trial randomizes when {trigger_form(design, schema_of(access.project))} is saved.")
    confirmed = request.POST.get("confirmed", "")
    source = Allocation.Source.BUTTON if by_button else Allocation.Source.SUBMIT
    (outcome,) = randomize(access, [record], source=source, confirmed=confirmed, allow_duplicates=is_another)
    if outcome.failure and outcome.failure.code != Code.ALREADY_RANDOMIZED:
        note_done(request)
        return _ask(request, access, design, record, outcome.failure)
    # A double click needs no remark.
    own = Randomization.of(access).allocations.filter(record=record, randomized_by=access.actor)
    if outcome.failure and not own.exists():
        messages.warning(request, "Somebody else had already randomized this participant. Their result stands.")
    return redirect(request.path)


def _ask(
    request: HttpRequest, access: Access, design: DesignSpec, record: Record, refused: Failure | None
) -> HttpResponse:
    project, schema = access.project, schema_of(access.project)
    # A refused click or submission is in the trail already.
    found = preview(access, record, audit_refusal=refused is None and has_button(project, design))
    failure, headings = found.failure, wording.headings(access)
    if failure and failure.code == Code.ALREADY_RANDOMIZED:
        return redirect(request.path)
    reviews = {part.name: Review(project, part.design, record, part.values) for part in found.parts}
    refuser = next((part for part in found.parts if failure and part.name == failure.randomization), found.parts[0])
    field = failure.field if failure else None
    # The list of arms gives the detail.
    reason = failure and reasons.reason(schema, replace(failure, detail=""), headings)
    alike = failure is not None and failure.code == Code.LIKELY_DUPLICATE
    may_overrule = alike and (has_button(project, design) or was_submitted_as_duplicate(access, record))
    may_confirm = may_overrule or not failure
    return page(
        request,
        access,
        "allocation/confirm.html",
        record=record,
        **_to_check(schema, record, found.parts, reviews, headings),
        cautions=_cautions(found.parts, reviews) if may_confirm and not project.kept_in_redcap else [],
        fingerprint=found.fingerprint,
        reason=None if may_overrule else reason,
        same_fields=may_overrule and [schema.title(each) for each in refuser.design.duplicate_fields],
        lookalikes=visible_lookalikes(access.about(refuser.name), refuser.design, refuser.values) if alike else [],
        at_fault=reviews[refuser.name].answer(field) if field and field in schema.references else None,
        changed=refused is not None and refused.code != Code.LIKELY_DUPLICATE,
        trigger=None if may_overrule else trigger_link(project, design, record),
        needs_complete=design.needs_complete,
    )


def _to_check(
    schema: Schema, record: Record, parts: list[Part], reviews: dict[str, Review], headings: dict[str, str]
) -> dict[str, Any]:
    """What the page shows of the record's answers, and of what each randomization makes of them."""
    made = [part for part in parts if not part.is_left_out]
    heading = headings if len(parts) > 1 else {}
    checklists = {name: review.eligibility() for name, review in reviews.items()}
    judged = {reference for lines in checklists.values() for line in lines for reference in line.references}
    answers = {each: reviews[part.name].answer(each) for part in made for each in _unjudged(part, record, judged)}
    arms = {part.name: arm_lines(part.design, schema, record.name, part.values) for part in made}
    leaders = [(part, leader_named(part.design, part.values)) for part in made]
    return {
        "answers": answers.values(),
        "checklists": [(heading.get(name), lines) for name, lines in checklists.items() if lines],
        "available_arms": [(heading.get(name), lines) for name, lines in arms.items() if lines],
        "leaders": [(heading.get(part.name), leader, part.design.blinded) for part, leader in leaders if leader],
        "making": headings and listed([headings[part.name] for part in made]),
        "left_out": [headings[part.name] for part in parts if part.is_left_out],
    }


def _cautions(parts: list[Part], reviews: dict[str, Review]) -> list[Caution]:
    lead, *further = (reviews[part.name] for part in parts if not part.is_left_out)
    cautions = lead.cautions()
    return cautions + [each for review in further for each in review.unchecked() if each not in cautions]


def _unjudged(part: Part, record: Record, judged: set[str]) -> list[str]:
    """What must be confirmed, and is in no checklist."""
    unjudged = [each for each in part.to_confirm if each not in judged and (each != SITE or record.site_id)]
    # Of a formula that only eligibility uses, the checklist shows what is behind it.
    mode = mode_of(part.design, part.values)
    used = [*needed(part.design, mode, ()), *part.design.availability_references(mode)]
    return [each for each in unjudged if each in (SITE, *used) or each not in part.design.eligibility_references]
