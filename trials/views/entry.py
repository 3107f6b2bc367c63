"""One form of one record."""

import json
from typing import Any

from django.contrib import messages
from django.http import Http404, HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import redirect

from trials.access import Access
from trials.actions.capture.forms import EditConflict, open_form, save_form
from trials.audit.kinds import Kind
from trials.dictionary.answers import Answers, OpenForm
from trials.dictionary.fields import STATUSES
from trials.dictionary.schema import join_reference
from trials.errors import Refusal
from trials.extensions import Notice, SaveEffect, registry
from trials.models import AuditEntry, Project, Record, schema_of
from trials.roles import Permission
from trials.views.common import page, project_page, record_or_404
from trials.views.data_form import LONGEST_REASON, FormInput
from trials.views.questions import Section, consequences, sections, status_question

# Posted by form.js with what has been typed so far. Nothing is stored.
AS_TYPED = "as-typed"


@project_page(Permission.READ_RECORDS)
def form(request: HttpRequest, access: Access, record_id: int, form: str, event: str = "") -> HttpResponse:
    project, schema = access.project, schema_of(access.project)
    record = record_or_404(access, record_id)
    if event not in schema.events or form not in schema.events[event].forms:
        raise Http404
    opened = open_form(access, record, event, form)
    context: dict[str, Any] = {"record": record, "title": schema.form_title(event, form)}
    if request.method != "POST":
        may_edit = access.may_at(Permission.ENTER_DATA, record.site_id) and not project.is_locked
        return _show(request, access, opened, FormInput.fresh(opened) if may_edit else None, context)
    access.require_at(Permission.ENTER_DATA, record.site_id)
    entry = FormInput.posted(opened, request.POST.dict())
    answers = Answers(opened, entry.typed, entry.confirmed)
    if AS_TYPED in request.POST:
        return JsonResponse(consequences(opened, answers))
    try:
        if len(entry.reason) > LONGEST_REASON:
            raise Refusal(f"The reason must be at most {LONGEST_REASON} characters long.")
        if answers.can_be_saved:
            notices = save_form(
                access,
                record,
                event=event,
                form=form,
                values=answers.values,
                opened_with=entry.opened_with,
                reason=entry.reason,
            )
            return _after_saving(request, project, record, notices, answers.dropped)
    except EditConflict:
        opened = open_form(access, record, event, form)
        entry, context["differences"] = entry.merged_with(opened, answers)
        context["colleague"] = _last_editor(project, record)
    except Refusal as refusal:
        context["refusal"] = refusal
    return _show(request, access, opened, entry, context | {"unsaved": True})


def _show(
    request: HttpRequest, access: Access, opened: OpenForm, entry: FormInput | None, context: dict[str, Any]
) -> HttpResponse:
    answers = Answers(opened, entry.typed, entry.confirmed) if entry else None
    if answers and not context.get("unsaved"):
        answers.errors.clear()
    allocation_fields = _allocation_fields(access, context["record"], opened)
    context["sections"] = parts = sections(opened, entry, answers, allocation_fields)
    context["stored_status"] = STATUSES.get(opened.held.get(opened.status, ""), "Not set")
    if access.project.kept_in_redcap:
        context["sections"] = _only_copied(access.project, opened, parts)
        context["stored_status"] = STATUSES.get(opened.held.get(opened.status, ""), "See REDCap")
    if entry:
        status = status_question(opened, entry, answers)
        asked = [*(question for part in parts for question in part.questions), status]
        context |= {
            "entry": entry,
            "effect": _save_effect(access, context["record"], opened),
            "status_questions": [status],
            "opened_with": json.dumps(entry.opened_with, separators=(",", ":")),
            "asks_reason": any(entry.opened_with.values()) or "refusal" in context,
            "faults": [each for each in asked if each.error or (each.expected and not each.confirmed)],
        }
    return page(request, access, "trials/form.html", **context)


def _only_copied(project: Project, opened: OpenForm, parts: list[Section]) -> list[Section]:
    """The other questions would seem to have no answer."""
    copied = {*registry.copied_references(project), *(join_reference(opened.event, name) for name in opened.held)}
    columns = opened.schema.columns_by_form[opened.form]
    shown = {column.owner for column in columns if join_reference(opened.event, column.name) in copied}
    for part in parts:
        part.questions[:] = [each for each in part.questions if each.name in shown or each.widget == "allocation"]
    return [part for part in parts if part.questions]


def _save_effect(access: Access, record: Record, opened: OpenForm) -> SaveEffect | None:
    effects = (effect(access, record, opened) for effect in registry.save_effects)
    return next(filter(None, effects), None)


def _allocation_fields(access: Access, record: Record, opened: OpenForm) -> dict[str, str]:
    names = registry.allocation_field_names(access.project)
    shown = [spec.name for spec in opened.fields if spec.name in names and not spec.has_tag("@HIDDEN")]
    references = [join_reference(opened.event, name) for name in shown]
    rendered: dict[str, str] = {}
    for module in registry.allocation_fields if references else ():
        rendered |= module.render(access, record, references)
    return {name: rendered.get(reference, "") for name, reference in zip(shown, references, strict=True)}


def _after_saving(
    request: HttpRequest, project: Project, record: Record, notices: list[Notice], dropped: list[str]
) -> HttpResponse:
    # Not the form's name: "Randomization has been saved" would read as if somebody had been randomized.
    messages.success(request, "Your answers have been saved.")
    if dropped:
        messages.info(request, f"These questions do not apply, so their answers were not kept: {'; '.join(dropped)}")
    for notice in notices:
        if notice.warning:
            messages.warning(request, notice.warning)
    # A module's button saves the form on the way to its own page, which must be one of this record's.
    wanted, home = request.POST.get("go-to", ""), record.url(project)
    onward = wanted if wanted.startswith(home) and wanted[len(home) :].rstrip("/").isalpha() else home
    return redirect(notices[0].url if notices else onward)


def _last_editor(project: Project, record: Record) -> str:
    entries = AuditEntry.objects.filter(chain=project.pk, record=record.name, kind=Kind.RECORD_CHANGED)
    return entries.order_by("-sequence").values_list("actor", flat=True).first() or "Somebody"
