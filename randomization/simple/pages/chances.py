"""The chances in force, earlier tables and the request for a new one. Only for statisticians."""

from datetime import datetime
from itertools import islice
from typing import NamedTuple

from django.contrib import messages
from django.http import FileResponse, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.urls import reverse

from randomization.audit import NEW_CHANCES, Kind
from randomization.models import Randomization
from randomization.planning.levels import short_name
from randomization.simple import setting
from randomization.simple.chances import Chances, table_in_force
from randomization.simple.reading import MAX_ROWS, known_strata, strata_without_a_row
from trials.access import Access
from trials.actions.conduct.life_cycle import refuse_when_locked
from trials.models import schema_of
from trials.roles import Permission
from trials.views.common import EncodingField, UploadField, page, project_page
from trials.views.csv_response import csv_response
from trials.views.signing import SignedForm, form_page


class _Approval(NamedTuple):
    table: int
    at: datetime
    by: str
    from_number: int


class ChancesForm(SignedForm):
    table = UploadField(label="File of chances", help_text="CSV or a workbook.")
    encoding = EncodingField()
    field_order = ["table", "encoding"]

    def __init__(self, request: HttpRequest) -> None:
        super().__init__(request, request.FILES or None)
        self.fields["reason"].help_text = "Kept in the audit trail for good. Only statisticians can read it."


@project_page(Permission.SEE_CONCEALED)
def chances_page(request: HttpRequest, access: Access, number: int | None = None) -> HttpResponse:
    randomization = Randomization.of(access)
    design = setting.simple_design(randomization)
    in_force = table_in_force(randomization, randomization.required_version())
    table = in_force if number is None else get_object_or_404(randomization.chance_tables, number=number)
    rows, without_a_row = [], []
    if table:
        design = randomization.design_versions.get(number=table.design_version).spec
        chances = Chances.from_json(table.text)
        rows = setting.look_at(access, chances, design, f"Table {table.number}")
        without_a_row = strata_without_a_row(access.project, design, chances) if table == in_force else []
    entries = randomization.entries_in_run(record="", kind=Kind.CHANCES_SET)
    return page(
        request,
        access,
        "simple/chances.html",
        table=table,
        in_force=in_force,
        arms=list(map(design.arm_title, design.ratios)),
        ratio=":".join(map(str, randomization.required_version().spec.ratios.values())),
        rows=rows,
        without_a_row=without_a_row,
        waiting=randomization.open_requests(NEW_CHANCES),
        history=[_Approval(it.details["table"], it.at, it.actor, it.details["from_number"]) for it in entries[::-1]],
    )


@project_page(Permission.SEE_CONCEALED)
def new_chances(request: HttpRequest, access: Access) -> HttpResponse:
    design, form = setting.simple_design(Randomization.of(access)), ChancesForm(request)

    def act() -> HttpResponse:
        answers = form.cleaned_data
        name, data = answers["table"]
        asked = setting.propose(form.signer(access), data, name, reason=answers["reason"], encoding=answers["encoding"])
        messages.success(request, "Check the chances below. They are not in force until a second person approves.")
        return redirect(asked.url)

    return form_page(
        request,
        access,
        form,
        act,
        "simple/new_chances.html",
        check=lambda: refuse_when_locked(access.project),
        title=Randomization.of(access).titled("Set new chances"),
        button="Sign and ask for approval",
        back=reverse("chances", args=[access.address]),
        arms=list(design.ratios),
        strata=[short_name(schema_of(access.project), each) for each in design.strata],
    )


@project_page(Permission.SEE_CONCEALED)
def file_to_fill_in(request: HttpRequest, access: Access) -> FileResponse:
    """A row for each stratum, without any chances."""
    randomization = Randomization.of(access)
    design, schema = setting.simple_design(randomization), schema_of(access.project)
    headers = [*(short_name(schema, each) for each in design.strata), *design.ratios]
    strata = islice(known_strata(access.project, design, design.strata), MAX_ROWS)
    rows = [[*levels, *[""] * len(design.ratios)] for levels in strata]
    return csv_response((headers, rows), f"{randomization.file_prefix}-chances.csv")
