"""Moving from the minimization module: a preview, and then the same step for good."""

import hashlib
from dataclasses import asdict
from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from randomization.connector.moving import MoveOptions, MoveReport, move
from randomization.design.concealed import errors_without_random_element, sentences_without_random_element
from trials import held_uploads
from trials.access import Access
from trials.actions.importing.import_columns import ORDERS
from trials.audit.reading import summary_for
from trials.canonical import canonical_json
from trials.errors import Refusal
from trials.models import schema_of
from trials.models.projects import time_zones
from trials.roles import Permission
from trials.views.common import EncodingField, UploadField, page, project_page

_ABOUT_ALLOCATIONS = ("with_allocations", "time_zone", "order_by")


class MoveForm(forms.Form):
    file = UploadField(
        label="The module's settings",
        required=False,
        help_text="The zip file from Export settings, under External Modules in REDCap, or the settings.json in it.",
    )
    encoding = EncodingField()
    number_field = forms.ChoiceField(required=False, help_text="Shows staff the participant's number in REDCap.")
    status_field = forms.ChoiceField(required=False, help_text="Tells them there why somebody was not randomized.")
    with_allocations = forms.BooleanField(
        label="Take over the earlier allocations from REDCap",
        required=False,
        help_text="Switch the module off first. In a live trial this is done once, and can never be changed.",
    )
    time_zone = forms.ChoiceField(
        label="Time zone of the allocations",
        required=False,
        choices=lambda: {"": "As the settings say"} | {zone: zone for zone in time_zones()},
        help_text="Needed if the module wrote the REDCap server's time.",
    )
    order_by = forms.ChoiceField(
        label="Order of the allocations",
        required=False,
        choices={"": "By num, or else by time"} | ORDERS | {"file": "By the records' names"},
    )

    def __init__(self, access: Access, *args: Any) -> None:
        super().__init__(*args)
        schema = schema_of(access.project)
        texts = {
            name: f"{each.title} ({name})" for name, each in schema.columns.items() if each.type in ("text", "notes")
        }
        for name in ("number_field", "status_field"):
            self.fields[name].choices = {"": "As in the draft, if any"} | texts  # type: ignore[attr-defined]
            if not access.may(Permission.CONFIGURE):
                del self.fields[name]
        if not (access.may(Permission.IMPORT_ARMS) and access.project.kept_in_redcap):
            for name in _ABOUT_ALLOCATIONS:
                del self.fields[name]
        elif not access.may(Permission.CONFIGURE):
            self.fields["with_allocations"].required = self.fields["with_allocations"].initial = True


@project_page(Permission.CONFIGURE, Permission.IMPORT_ARMS)
def move_page(request: Any, access: Access) -> HttpResponse:
    form = MoveForm(access, request.POST or None, request.FILES or None)
    context: dict[str, Any] = {"form": form}
    if form.is_valid():
        chosen = dict(form.cleaned_data)
        file, token = chosen.pop("file"), request.POST.get("held", "")
        try:
            if token and not (file := held_uploads.held(request.user, token).get("file")):
                raise Refusal("The file that you uploaded is no longer kept. Choose it again.")
            report = move(access, file, MoveOptions(**chosen, check_only=True))
            seen = hashlib.sha256(canonical_json(asdict(report)).encode()).hexdigest()
            if request.POST.get("seen") == seen:
                move(access, file, MoveOptions(**chosen))
                held_uploads.discard(request.user, token)
                return _onward(request, access, has_allocations=report.allocations is not None)
            context |= {"seen": seen, "has_changed": "seen" in request.POST, **_shown(access, report)}
            context["held"] = token or (held_uploads.hold(request.user, {"file": file}) if file else "")
            context["chosen"] = {name: value for name, value in chosen.items() if value}
        except Refusal as refusal:
            context["refusal"] = refusal
    return page(request, access, "connector/move.html", **context)


def _shown(access: Access, report: MoveReport) -> dict[str, Any]:
    errors, notes = report.errors, report.notes
    if access.randomizes:
        errors, notes = errors_without_random_element(errors), sentences_without_random_element(notes)
    words = summary_for(access, report.design)
    return {"words": words, "errors": errors, "notes": notes, "allocations": report.allocations}


def _onward(request: HttpRequest, access: Access, *, has_allocations: bool) -> HttpResponse:
    messages.success(request, "The allocations are taken over." if has_allocations else "The settings are imported.")
    return redirect("allocations" if has_allocations else "design", access.address)
