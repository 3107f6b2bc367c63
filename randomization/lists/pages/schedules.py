"""A statistician's schedules: upload, check, generate, download, put in force."""

import json
from functools import partial
from io import BytesIO
from typing import Any

from django import forms
from django.contrib import messages
from django.http import FileResponse, Http404, HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import get_object_or_404, redirect

from randomization.lists import schedules as actions
from randomization.lists.activate_list import Answers
from randomization.lists.jobs import start_with_schedule
from randomization.lists.pages.lists import AnswersForm
from randomization.lists.pages.navigation import serves_lists
from randomization.lists.pages.seeds import SeedForm
from randomization.lists.stock import is_replaced, schedule_in_force
from randomization.lists.titles import ListTitles
from randomization.methods.schedules import crossed_levels, with_levels
from randomization.models import Randomization, Schedule
from randomization.models.schedules import MOST_SEEDS_FROM_PEOPLE, SEEDS
from randomization.refusals import refusing
from trials.access import Access
from trials.actions.capture.exports import note_export
from trials.audit.refusals import note_refusal
from trials.errors import Refusal
from trials.grouping import grouped
from trials.jobs import files
from trials.roles import Permission
from trials.views.common import EncodingField, UploadsField, page, paged, project_page
from trials.views.jobs import job_context, job_file_or_404
from trials.views.kept_answers import answers_in, fill_in_again, keep_answers
from trials.views.signing import form_page

_FILES = {
    "schedule.xlsx": "Everything, as one workbook",
    "schedule.csv": "Each place and its treatment",
    "audit_blocks.csv": "Each block, with the random numbers that chose and ordered it",
    "audit_treatments.csv": "Each place traced to its block",
    "simulations.csv": "The schedule beside its simulations",
    "redcap_allocation.csv": "An allocation table for REDCap",
    "notes.json": "How it was made, with the generator's states and checksums",
}


class DraftOptions(forms.Form):
    run_type = forms.ChoiceField(
        label="What is it for?",
        initial="dummy",
        widget=forms.RadioSelect,
        choices=[("dummy", "Dummy: for testing and review"), ("live", "Live: for real participants")],
    )
    asks_for_seeds = forms.BooleanField(label="Ask other members of the project for seeds", required=False)

    def draft_options(self) -> dict[str, Any]:
        data = self.cleaned_data
        return {"live": data.get("run_type") == "live", "asks_for_seeds": data.get("asks_for_seeds", False)}


class UploadForm(DraftOptions):
    workbook = UploadsField(help_text="An .xlsx, .xls or .ods file, or a CSV file for each tab.")
    encoding = EncodingField()
    field_order = ["workbook", "encoding"]


class LevelsForm(forms.Form):
    """Asks nothing if no site or choice lacks a list, or if the strata follow no pattern that a new one could."""

    def __init__(self, data: Any, schedule: Schedule) -> None:
        super().__init__(data)
        self._workbook = schedule.workbook()
        with refusing(f"The workbook of {str(schedule).lower()} cannot be read, so it cannot be extended."):
            levels = crossed_levels(self._workbook)
        self.has_pattern = bool(levels)
        missing = {json.dumps(pair): title for pair, title in ListTitles(schedule.project).missing(levels).items()}
        if missing:
            self.fields["levels"] = forms.MultipleChoiceField(
                label="These have no list", choices=missing, initial=list(missing), widget=forms.CheckboxSelectMultiple
            )

    def workbook(self) -> dict[str, bytes]:
        if not self.fields:
            raise Refusal("There is no site or choice to add lists for.")
        added = grouped(map(json.loads, self.cleaned_data["levels"]))
        with refusing("The lists could not be added."):
            return {"workbook.xlsx": with_levels(self._workbook, added)}


class GenerateForm(forms.Form):
    simulations = forms.IntegerField(
        min_value=0, initial=0, help_text="Further schedules of the same design, for planning and permutation tests."
    )
    audit_simulations = forms.RegexField(
        r"^[0-9]{1,9}([, ]+[0-9]{1,9})*$",
        label="Simulations to include in the audit tables",
        required=False,
        help_text="Their numbers, such as 1, 7.",
        error_messages={"invalid": "Give whole numbers separated by commas."},
    )
    reason = forms.CharField(label="Why it replaces or extends the earlier live schedule", max_length=500)


def _schedule_or_404(access: Access, number: int) -> Schedule:
    schedules = Randomization.of(access).schedules.select_related("job", "extends", "replaced_by")
    return get_object_or_404(schedules, number=number)


@project_page(Permission.MANAGE_SCHEDULES)
def schedules_page(request: HttpRequest, access: Access) -> HttpResponse:
    rows = Randomization.of(access).schedules.select_related("job").defer("summary_json").order_by("-number")
    shown, in_force = paged(request, rows), schedule_in_force(Randomization.of(access))
    lines = [(each, is_replaced(each, in_force)) for each in shown]
    return page(request, access, "lists/schedules.html", page_of=shown, lines=lines, in_force=in_force)


@project_page(Permission.MANAGE_SCHEDULES)
def upload(request: HttpRequest, access: Access) -> HttpResponse:
    form = UploadForm(request.POST or None, request.FILES or None)

    def act() -> HttpResponse:
        workbook, encoding = form.cleaned_data["workbook"], form.cleaned_data["encoding"]
        return redirect(actions.create_draft(access, workbook, encoding=encoding, **form.draft_options()).url)

    return form_page(request, access, form, act, "lists/upload.html")


@project_page(Permission.MANAGE_SCHEDULES)
def extend(request: HttpRequest, access: Access, number: int) -> HttpResponse:
    schedule, by_levels, refusal = _schedule_or_404(access, number), request.POST.get("step") == "levels", None
    levels_form = LevelsForm(request.POST if by_levels else None, schedule)
    form = UploadForm() if by_levels else UploadForm(request.POST or None, request.FILES or None)
    del form.fields["run_type"], form.fields["asks_for_seeds"]
    draft = partial(actions.create_draft, access, live=schedule.live, extends=schedule)
    try:
        if levels_form.is_valid():
            return redirect(draft(levels_form.workbook()).url)
        if form.is_valid():
            return redirect(draft(form.cleaned_data["workbook"], encoding=form.cleaned_data["encoding"]).url)
    except Refusal as error:
        refusal = error
    context: dict[str, Any] = {"schedule": schedule, "form": form, "levels_form": levels_form, "refusal": refusal}
    return page(request, access, "lists/upload.html", **context)


@project_page(Permission.MANAGE_SCHEDULES)
def schedule_page(request: HttpRequest, access: Access, number: int) -> HttpResponse:
    schedule = _schedule_or_404(access, number)
    step = request.POST.get("step")
    seed_form = SeedForm(request.POST if step == "seed" else None)
    form = GenerateForm(request.POST if step == "generate" else None)
    if not actions.needs_reason(schedule):
        del form.fields["reason"]
    answers = AnswersForm(access, request.POST if step == "activate" else None)
    fill_in_again(request, access, answers if schedule.is_generated else form)
    context: dict[str, Any] = {"schedule": schedule, "seed_form": seed_form, "form": form, "answers": answers}
    try:
        if answers.is_valid():
            job = start_with_schedule(access, schedule, Answers(**answers.cleaned_data))
            return redirect(keep_answers(job, request.path, answers_in(answers)).url)
        if step == "discard":
            actions.discard(access, schedule)
        elif form.is_valid():
            numbers = form.cleaned_data.pop("audit_simulations").replace(",", " ").split()
            job = actions.generate(access, schedule, audit_simulations=list(map(int, numbers)), **form.cleaned_data)
            keep_answers(job, request.path, answers_in(form))
        if step == "discard" or form.is_valid() or seed_form.give(request, access, schedule):
            return redirect(request.path)
    except Refusal as refusal:
        context["refusal"] = refusal
    return page(request, access, "lists/schedule.html", **context, **_facts(request, access, schedule))


def _facts(request: HttpRequest, access: Access, schedule: Schedule) -> dict[str, Any]:
    summary, givers = json.loads(schedule.summary_json), list(schedule.seeds.values_list("given_by", flat=True))
    in_force = schedule_in_force(Randomization.of(access))
    shown, titles = paged(request, summary["lists"]), ListTitles(access.project)
    seeds = [giver or "Drawn by the system" for giver in givers] + ["To be drawn by the system"] * (SEEDS - len(givers))
    facts = {
        "summary": summary,
        "page_of": shown,
        "lines": [(each, titles.of_cells(each["factors"])) for each in shown],
        "givers": seeds,
        "takes_seeds": len(givers) < MOST_SEEDS_FROM_PEOPLE,
        "uses_lists": serves_lists(access),
        "in_force": in_force,
        "replaced": is_replaced(schedule, in_force),
    }
    if schedule.job:
        names, sizes = files.output_names(schedule.job), schedule.job.result.get("sizes", {})
        facts |= job_context(schedule.job)
        facts["files"] = [(name, about, sizes.get(name)) for name, about in _FILES.items() if name in names]
    return facts


@project_page(Permission.MANAGE_SCHEDULES)
def workbook_file(request: HttpRequest, access: Access, number: int, position: int) -> FileResponse:
    workbook = list(_schedule_or_404(access, number).workbook().items())
    if not 1 <= position <= len(workbook):
        raise Http404
    name, data = workbook[position - 1]
    note_export(access, f"workbook of schedule {number}")
    return FileResponse(BytesIO(data), as_attachment=True, filename=name, content_type="application/octet-stream")


@project_page(Permission.SEE_CONCEALED)
def output_file(request: HttpRequest, access: Access, number: int, file: str) -> HttpResponseBase:
    schedule = _schedule_or_404(access, number)
    if schedule.live and access.randomizes:
        note_refusal(access, f"{str(schedule).lower()}, while able to randomize")
        messages.error(
            request,
            "A live schedule holds the arms to come, so nobody who can randomize may download it. "
            "Give up your roles that randomize, or ask another statistician.",
        )
        return redirect(schedule.url)
    response = job_file_or_404(schedule.job, file)
    note_export(access, f"{file} of {str(schedule).lower()}")
    return response
