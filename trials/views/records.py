"""Listing, adding, showing and moving records."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from django import forms
from django.contrib import messages
from django.db.models import Q, QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from trials.access import Access
from trials.accounts.sign_on.emergency import open_in_emergency
from trials.actions.capture.erasure import why_not_erase
from trials.actions.capture.records import LooksAlike, add_record, move_record, suggest_name
from trials.audit.timeline import timeline
from trials.dictionary.fields import INCOMPLETE, STATUSES, status_name
from trials.dictionary.record import RecordValues
from trials.errors import Refusal
from trials.extensions import registry
from trials.models import Project, Record, Site, schema_of
from trials.models.records import MAX_NAME_LENGTH, each_with_values, values_of
from trials.roles import Permission
from trials.search import Search
from trials.views.common import page, paged, project_page, record_or_404, searched


@dataclass(frozen=True)
class FormLink:
    event: str
    label: str
    title: str
    url: str
    status: str


def _forms_with_questions(project: Project) -> set[str]:
    """The forms that have something to fill in. One with only allocation fields is never shown as "not started"."""
    by_form, allocation_fields = schema_of(project).fields_by_form, registry.allocation_field_names(project)
    return {form for form, fields in by_form.items() if any(each.name not in allocation_fields for each in fields)}


def form_links(project: Project, record: Record, values: RecordValues, with_questions: set[str]) -> Iterator[FormLink]:
    schema = schema_of(project)
    for event in schema.events.values():
        held = values.events.get(event.name, {})
        begun = {schema.columns[name].form for name in held if name in schema.columns}
        for form, label in schema.forms.items():
            if form in event.forms and (form in begun or not project.kept_in_redcap):
                untouched = "Not started" if form in with_questions else ""
                status = STATUSES[held.get(status_name(form), INCOMPLETE)] if form in begun else untouched
                if project.kept_in_redcap and status_name(form) not in held:
                    status = ""  # It was not copied.
                url = record.form_url(project, event.name, form)
                yield FormLink(event.label, label, schema.form_title(event.name, form), url, status)


@open_in_emergency
@project_page(Permission.READ_RECORDS)
def records(request: HttpRequest, access: Access) -> HttpResponse:
    project = access.project
    filters = {label: q for state in registry.record_states for label, q in state.filters(project).items()}
    filters["Consent withdrawn"] = Q(withdrawn=True)
    query, site, show = (searched(request, name) for name in ("q", "site", "show"))
    rows = access.records(Permission.READ_RECORDS).select_related("site").order_by("-pk")
    if site:
        rows = rows.filter(site__code=site)
    if show in filters:
        rows = rows.filter(filters[show])
    search = Search(access, query, rows) if query else None
    shown = paged(request, search.records() if search else rows)
    matches = search.matches(list(shown)) if search else {}
    badges = [state.badges(project, list(shown)) for state in registry.record_states]
    with_questions = _forms_with_questions(project)
    lines = [
        (
            record,
            matches.get(record.pk),
            [each[record.pk] for each in badges if record.pk in each],
            list(form_links(project, record, values, with_questions)),
        )
        for record, values in each_with_values(shown)
    ]
    return page(
        request,
        access,
        "trials/records.html",
        page_of=shown,
        lines=lines,
        sites=list(access.sites(Permission.READ_RECORDS).values_list("code", "name")),
        filters=list(filters),
        exact_matches=len(search.exact) if search else 0,
        all_sites=access.may_everywhere(Permission.READ_RECORDS),
        search={"q": query, "site": site, "show": show},
        may_add=access.may(Permission.ENTER_DATA) and not project.is_locked,
    )


@open_in_emergency
@project_page(Permission.READ_RECORDS)
def record(request: HttpRequest, access: Access, record_id: int) -> HttpResponse:
    record = record_or_404(access, record_id)
    values = values_of([record])[record.pk]
    handles_consent = access.may_at(Permission.ERASE_IDENTIFIERS, record.site_id)
    return page(
        request,
        access,
        "trials/record.html",
        record=record,
        panels=[state.panel(access, record) for state in registry.record_states],
        links=list(form_links(access.project, record, values, _forms_with_questions(access.project))),
        may_move=access.may_at(Permission.MOVE_RECORDS, record.site_id) and access.project.sites.exists(),
        timeline=timeline(access, record),
        zone=access.project.zone(record.site),
        may_withdraw=handles_consent and not (record.erased or (record.withdrawn and access.project.is_locked)),
        may_erase=handles_consent and not why_not_erase(access.project, record),
        may_read_audit=access.may_at(Permission.READ_AUDIT, record.site_id),
    )


class AddForm(forms.Form):
    name = forms.CharField(
        max_length=MAX_NAME_LENGTH, widget=forms.TextInput({"autofocus": True, "autocomplete": "off"})
    )

    def __init__(self, data: Any, access: Access) -> None:
        super().__init__(data, initial={} if data else {"name": suggest_name(access)})
        schema = schema_of(access.project)
        self.fields["name"].label = schema.fields[schema.record_field].title
        self.fields["name"].help_text = "A study number, never a personal name. It cannot be changed later."
        if access.project.sites.exists():
            self.fields["site"] = _site_field(access.sites(Permission.ENTER_DATA), "Site")


class MoveForm(forms.Form):
    reason = forms.CharField(max_length=500)
    field_order = ["site"]

    def __init__(self, data: Any, access: Access, record: Record) -> None:
        super().__init__(data)
        others = access.sites(Permission.MOVE_RECORDS).exclude(pk=record.site_id or 0)
        self.fields["site"] = _site_field(others, "New site")
        self.order_fields(self.field_order)


def _site_field(sites: QuerySet[Site], label: str) -> forms.ModelChoiceField:
    return forms.ModelChoiceField(sites, label=label, empty_label="Choose a site" if len(sites) != 1 else None)


@project_page(Permission.ENTER_DATA)
def add(request: HttpRequest, access: Access) -> HttpResponse:
    form, alike = AddForm(request.POST or None, access), None
    if form.is_valid():
        try:
            name, site = form.cleaned_data["name"], form.cleaned_data.get("site")
            # The tick holds the name that it was given for, so that it cannot wave through another.
            record = add_record(access, name=name, site=site, allow_lookalike=request.POST.get("different") == name)
        except LooksAlike as refusal:
            alike = refusal
        except Refusal as refusal:
            form.add_error("name", str(refusal))
        else:
            messages.success(request, f"Record {record} has been added.")
            first = next(form_links(access.project, record, RecordValues(), set()), None)
            return redirect(first.url if first else record.url(access.project))
    return page(request, access, "trials/add_record.html", form=form, alike=alike)


@project_page(Permission.MOVE_RECORDS)
def move(request: HttpRequest, access: Access, record_id: int) -> HttpResponse:
    record = record_or_404(access, record_id)
    access.require_at(Permission.MOVE_RECORDS, record.site_id)
    form = MoveForm(request.POST or None, access, record)
    if form.is_valid():
        move_record(access, record, **form.cleaned_data)
        messages.success(request, f"Record {record} is now at {form.cleaned_data['site']}.")
        return redirect(record.url(access.project))
    return page(request, access, "trials/move_record.html", form=form, record=record)
