"""Printing sealed sheets, and recording that one was opened."""

from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.utils import timezone

from randomization.kits import sheets
from randomization.models import Randomization
from trials.access import Access
from trials.accounts.forms import RequestForm
from trials.roles import Permission
from trials.views.common import LocalTimeField, page, project_page
from trials.views.signing import ReasonForm, form_page


class PrintForm(RequestForm):
    of = forms.ChoiceField(
        label="A sheet for each",
        choices=[(sheets.KITS, "Kit, which also covers those not yet given"), (sheets.PARTICIPANTS, "Participant")],
    )
    names = forms.CharField(
        required=False,
        label="Only these",
        widget=forms.Textarea({"rows": 3}),
        help_text="Kit numbers or participants, one on each line. Leave it empty for all at the site.",
    )

    def __init__(self, request: HttpRequest, access: Access) -> None:
        super().__init__(request)
        site = forms.ModelChoiceField(access.sites(Permission.MANAGE_KITS), empty_label="Choose a site")
        self.fields = {"site": site, **self.fields}

    def clean_names(self) -> list[str]:
        return [line.strip() for line in self.cleaned_data["names"].splitlines() if line.strip()]


class OpenedForm(ReasonForm):
    of = forms.ChoiceField(
        label="The sheet was for a", choices=[(sheets.KITS, "Kit"), (sheets.PARTICIPANTS, "Participant")]
    )
    name = forms.CharField(label="The kit or participant", max_length=100)
    opened_by = forms.CharField(max_length=200, help_text="Their username, if they have one.")
    at = LocalTimeField(label="Opened at")
    is_unused = forms.BooleanField(required=False, label="Nobody was given this kit, so withdraw it")
    field_order = ["of", "name", "is_unused", "opened_by", "at"]


@project_page(Permission.MANAGE_KITS)
def print_sheets(request: HttpRequest, access: Access) -> HttpResponse:
    form = PrintForm(request, access)

    def act() -> HttpResponse:
        made = sheets.print_sheets(access, **form.cleaned_data)
        return page(
            request,
            access,
            "kits/sheets.html",
            sheets=made,
            site=form.cleaned_data["site"],
            now=timezone.now(),
            zone=access.project.zone(),
        )

    return form_page(
        request,
        access,
        form,
        act,
        check=lambda: sheets.require_blinded(Randomization.of(access)),
        title="Print sealed sheets",
        intro="With these, a code can be broken while the server is down. They show arms, so use a printer that no "
        "blinded person can see. The printing is audited.",
        button="Make the sheets",
        back=reverse("kits", args=[access.address]),
    )


@project_page(Permission.MANAGE_KITS)
def opened_sheet(request: HttpRequest, access: Access) -> HttpResponse:
    form, back, zone = OpenedForm(request), reverse("kits", args=[access.address]), access.project.zone()
    form.fields["at"].help_text = f"In the time zone {zone.key}."

    def act() -> HttpResponse:
        messages.success(request, sheets.record_opened_sheet(access, **form.cleaned_data))
        return redirect(back)

    with timezone.override(zone):
        return form_page(
            request,
            access,
            form,
            act,
            check=lambda: sheets.require_blinded(Randomization.of(access)),
            title="Record an opened sheet",
            intro="It counts as a code break, and cannot be undone.",
            button="Record it",
            back=back,
        )
