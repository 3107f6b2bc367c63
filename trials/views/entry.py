"""One form of one record."""

from collections.abc import Iterator, Mapping
from typing import Any

from django.contrib import messages
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect

from trials.access import Access
from trials.actions.forms import EditConflict, editable_fields, save_form
from trials.audit.kinds import Kind
from trials.dictionary.fields import STATUSES, status_name
from trials.dictionary.schema import join_reference
from trials.dictionary.values import as_typed
from trials.errors import Refusal
from trials.extensions import Notice, registry
from trials.models import AuditEntry, Project, Record, schema_of
from trials.models.records import values_of
from trials.roles import Permission
from trials.views.common import page, project_page, record_or_404
from trials.views.data_form import OPENED_WITH, REASON, DataForm


@project_page(Permission.READ_RECORDS)
def form(request: HttpRequest, access: Access, record_id: int, form: str, event: str = "") -> HttpResponse:
    project, schema = access.project, schema_of(access.project)
    record = record_or_404(access, record_id)
    if event not in schema.events or form not in schema.events[event].forms:
        raise Http404
    stored = values_of([record])[record.pk].events.get(event, {})
    context: dict[str, Any] = {"record": record, "title": schema.form_title(event, form)}
    data_form = None
    if request.method == "POST":
        access.require_at(Permission.ENTER_DATA, record.site_id)
        data_form = DataForm(editable_fields(project, form), stored, request.POST)
        try:
            if data_form.is_valid():
                notices = save_form(
                    access,
                    record,
                    event=event,
                    form=form,
                    values=data_form.values,
                    opened_with=data_form.opened_with,
                    reason=data_form.cleaned_data[REASON],
                )
                return _after_saving(request, project, record, notices)
        except EditConflict as conflict:
            data_form, context["differences"] = data_form.merged_with(conflict.current)
            context["colleague"] = _last_editor(project, record)
        except Refusal as refusal:
            data_form.add_error(None, str(refusal))
    elif access.may_at(Permission.ENTER_DATA, record.site_id) and project.status != Project.Status.LOCKED:
        data_form = DataForm(editable_fields(project, form), stored)
    if data_form:
        context |= {
            "form": data_form,
            "status_field": data_form[data_form.status],
            "opened_with": data_form[OPENED_WITH],
        }
        if any(data_form.opened_with.values()):
            context["reason"] = data_form[REASON]
    context["stored_status"] = STATUSES.get(stored.get(status_name(form), ""), "Not set")
    context["items"] = list(_items(access, record, event, form, stored, data_form))
    return page(request, access, "trials/form.html", **context)


def _items(
    access: Access,
    record: Record,
    event: str,
    form: str,
    stored: Mapping[str, str],
    data_form: DataForm | None,
) -> Iterator[dict[str, Any]]:
    specs = [spec for spec in schema_of(access.project).fields_by_form[form] if not spec.has_tag("@HIDDEN")]
    windows = registry.window_names(access.project)
    references = [join_reference(event, spec.name) for spec in specs if spec.name in windows]
    rendered: dict[str, str] = {}
    for module in registry.windows if references else ():
        rendered |= module.render(access, record, references)
    for spec in specs:
        if spec.name in windows:
            if html := rendered.get(join_reference(event, spec.name)):
                yield {"spec": spec, "window": html}
        elif data_form and spec.name in data_form.specs:
            yield {"spec": spec, "field": data_form[spec.name]}
        else:
            yield {"spec": spec, "value": as_typed(spec, spec.display(stored.get(spec.name, "")))}


def _after_saving(request: HttpRequest, project: Project, record: Record, notices: list[Notice]) -> HttpResponse:
    # Not the form's name: "Randomization has been saved" would read as if somebody had been randomized.
    messages.success(request, "Your answers have been saved.")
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
