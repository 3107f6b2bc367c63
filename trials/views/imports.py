from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from trials.access import Access
from trials.actions.importing.import_columns import ORDERS, ImportOptions
from trials.actions.importing.import_records import import_records, start_import
from trials.dictionary.schema import SITE
from trials.errors import Refusal
from trials.models import schema_of
from trials.models.projects import time_zones
from trials.roles import Permission
from trials.tables import DAY_FIRST, MONTH_FIRST, TableError
from trials.views.common import EncodingField, UploadField, page, project_page
from trials.views.kept_answers import answers_in, fill_in_again, keep_answers
from trials.views.repeats import note_done, only_once

# A larger file becomes a background job.
MOST_BYTES_AT_ONCE = 30_000
_ABOUT_ALLOCATIONS = ("with_allocations", "time_zone", "order_by", "skip_used")


class ImportForm(forms.Form):
    file = UploadField(help_text="CSV or a workbook, with a header row of field names or labels.")
    encoding = EncodingField()
    site_column = forms.CharField(
        required=False, max_length=200, help_text=f"Leave blank if it is named {SITE}. New sites are added."
    )
    date_order = forms.ChoiceField(
        label="In a date such as 03/04/2026",
        required=False,
        choices={"": "Tell the order from the file", DAY_FIRST: "The day is first", MONTH_FIRST: "The month is first"},
    )
    missing_codes = forms.CharField(
        required=False,
        max_length=500,
        help_text="REDCap's missing data codes, such as UNK, NASK. They are read as blanks.",
    )
    ignore_unknown_columns = forms.BooleanField(label="Ignore columns that are not in the dictionary", required=False)
    blanks_erase = forms.BooleanField(label="Let blank cells erase stored values", required=False)
    allow_lookalikes = forms.BooleanField(label="Allow a new record 1 although there is a record 001", required=False)
    with_allocations = forms.BooleanField(
        label="The file holds allocations made elsewhere",
        required=False,
        help_text="They become this trial's earlier allocations, and can never be changed. Preview them first.",
    )
    time_zone = forms.ChoiceField(
        label="Time zone of the allocations",
        required=False,
        choices=lambda: {"": "Not said"} | {zone: zone for zone in time_zones()},
        help_text="For times with no offset. REDCap may write its server's time; exports from here are in UTC.",
    )
    order_by = forms.ChoiceField(
        label="Order of the allocations", required=False, choices={"": "By num, or else by time"} | ORDERS
    )
    skip_used = forms.TypedChoiceField(
        label="Rows used by imported allocations",
        required=False,
        choices={"": "Not said", "yes": "Skip them: they are used", "no": "Skip none: the lists hold only unused rows"},
        coerce=lambda answer: answer == "yes",
        empty_value=None,
        help_text="Only where lists are already in force. You are asked if it matters.",
    )
    reason = forms.CharField(
        required=False,
        max_length=500,
        help_text="Kept in the audit trail. Needed to correct what a live randomization used.",
    )

    def __init__(self, access: Access, *args: Any) -> None:
        super().__init__(*args)
        if not access.may(Permission.IMPORT_ARMS):
            for name in _ABOUT_ALLOCATIONS:
                del self.fields[name]
        elif not access.may(Permission.IMPORT_RECORDS):
            self.fields["with_allocations"].required = True


@project_page(Permission.IMPORT_RECORDS, Permission.IMPORT_ARMS)
@only_once("That file has been imported already, so it was not imported again.")
def import_page(request: HttpRequest, access: Access) -> HttpResponse:
    form = ImportForm(access, request.POST or None, request.FILES or None)
    fill_in_again(request, access, form)
    context: dict[str, Any] = {"form": form, "record_field": schema_of(access.project).record_field}
    if form.is_valid():
        name, data = form.cleaned_data.pop("file")
        options = ImportOptions(**form.cleaned_data, check_only="check" in request.POST)
        if len(data) > MOST_BYTES_AT_ONCE:
            return redirect(keep_answers(start_import(access, data, name, options), request.path, answers_in(form)).url)
        try:
            context["result"] = import_records(access, data, name, options).as_result()
            if not options.check_only:
                note_done(request)
        except Refusal as refusal:
            context["refusal"] = refusal
        except TableError as error:
            context["refusal"] = Refusal("Nothing was imported.", [str(error)])
    return page(request, access, "trials/import.html", **context)
