"""The page behind the Randomize button: the values to confirm, then the result or the refusal."""

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from randomization.actions.allocate import preview, randomize
from randomization.actions.designs import required_version
from randomization.design.spec import DesignSpec
from randomization.design.words import trigger_form
from randomization.models import Allocation
from randomization.screening import Code, Failure
from randomization.views import wording
from trials.access import Access
from trials.dictionary.schema import SITE
from trials.errors import Refusal
from trials.models import Record, schema_of
from trials.roles import Permission
from trials.views.common import page, project_page, record_or_404


@project_page(Permission.READ_RECORDS)
def randomize_page(request: HttpRequest, access: Access, record_id: int) -> HttpResponse:
    record = record_or_404(access, record_id)
    design = required_version(access.project).spec
    if request.method == "POST":
        return _confirmed(request, access, design, record)
    if seen := wording.allocation_of(access, record, "result page"):
        context = wording.result_context(access, record, seen)
        return page(request, access, "randomization/result.html", record=record, **context)
    return _ask(request, access, design, record, None)


def _confirmed(request: HttpRequest, access: Access, design: DesignSpec, record: Record) -> HttpResponse:
    if design.on_submit:
        raise Refusal(f"This trial randomizes when {trigger_form(design, schema_of(access.project))} is saved.")
    confirmed = request.POST.get("confirmed", "")
    (outcome,) = randomize(access, [record], source=Allocation.Source.BUTTON, confirmed=confirmed)
    if outcome.failure and outcome.failure.code != Code.ALREADY_RANDOMIZED:
        return _ask(request, access, design, record, outcome.failure)
    # A double click needs no remark.
    if outcome.failure and not Allocation.objects.filter(record=record, randomized_by=access.actor).exists():
        messages.warning(request, "Somebody else had already randomized this participant. Their result stands.")
    return redirect(request.path)


def _ask(
    request: HttpRequest, access: Access, design: DesignSpec, record: Record, refused: Failure | None
) -> HttpResponse:
    project, schema = access.project, schema_of(access.project)
    # A refused click or submission is in the trail already.
    found = preview(access, record, audit_refusal=refused is None and not design.on_submit)
    if found.failure and found.failure.code == Code.ALREADY_RANDOMIZED:
        return redirect(request.path)
    used = [reference for reference, value in found.to_confirm.items() if value or reference != SITE]
    answers = {reference: wording.answer(project, record, found.values, reference) for reference in used}
    ineligible = found.failure is not None and found.failure.code == Code.NOT_ELIGIBLE
    unanswered = [each for each in design.eligibility_references if ineligible and not found.values.get(each)]
    reason = found.failure and wording.reason(schema, found.failure)
    if unanswered:
        reason = f"Eligibility is not met, and {schema.title(unanswered[0])} has no answer."
    return page(
        request,
        access,
        "randomization/confirm.html",
        record=record,
        answers=answers.values(),
        fingerprint=found.fingerprint,
        reason=reason,
        at_fault=found.failure and answers.get(found.failure.field or next(iter(unanswered), "")),
        rule=design.eligibility if ineligible and not unanswered else "",
        changed=refused is not None,
        trigger=design.on_submit and trigger_form(design, schema),
    )
