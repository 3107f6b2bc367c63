"""The lists in force, for statisticians."""

import json
from typing import Any

from django import forms
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect

from randomization.lists.activate_list import Answers, list_design
from randomization.lists.gaps import MOST_GAPS
from randomization.lists.jobs import start_with_files
from randomization.lists.stock import Stock, look_at_places, schedule_in_force, stock, switch, unserved
from randomization.lists.stored import lists_in_force
from randomization.lists.titles import ListTitles
from randomization.models import Randomization
from trials.access import Access
from trials.errors import Refusal
from trials.grouping import grouped
from trials.roles import Permission
from trials.views.common import EncodingField, UploadsField, page, paged, project_page, searched
from trials.views.kept_answers import answers_in, fill_in_again, keep_answers

_LEVELS = ("segment", "stratum", "cohort")


class AnswersForm(forms.Form):
    """What a statistician says in putting lists in force."""

    skip_used = forms.TypedChoiceField(
        label="Rows used by imported allocations",
        choices=[("", "Not said"), ("yes", "Skip them: they are used"), ("no", "Skip none: it holds only unused rows")],
        coerce=lambda answer: answer == "yes",
        empty_value=None,
        required=False,
    )
    despite_warnings = forms.BooleanField(
        label="Accept the warnings", required=False, help_text="Only if it was refused for them, and is meant as it is."
    )
    reason = forms.CharField(
        required=False, max_length=500, help_text="Needed to accept warnings, or to replace lists that are in use."
    )

    def __init__(self, access: Access, data: Any, files: Any = None) -> None:
        super().__init__(data, files)
        if not Randomization.of(access).imported.exists():
            del self.fields["skip_used"]


class UploadForm(AnswersForm):
    table = UploadsField(
        help_text="A REDCap allocation table; or notes.json and schedule.csv of a schedule made elsewhere."
    )
    encoding = EncodingField()
    field_order = ["table", "encoding"]


@project_page(Permission.SEE_CONCEALED)
def lists(request: HttpRequest, access: Access) -> HttpResponse:
    randomization = Randomization.of(access)
    list_design(randomization)
    if request.method == "POST":
        which = _chosen(request.POST.get("open") or request.POST.get("close", ""))
        switch(access, which, to_open="open" in request.POST)
        return redirect(request.get_full_path())
    everything, query = stock(access), searched(request, "q")
    titles = ListTitles(access.project)
    titled = _titled(titles, everything)
    wanted = query.casefold()
    found = [each for each in everything if wanted in f"{titled[each.number]} {each.listing.title}".casefold()]
    shown = paged(request, sorted(found, key=lambda each: (not each.is_low, titles.order(each.listing))))
    return page(
        request,
        access,
        "lists/lists.html",
        version=lists_in_force(randomization),
        unserved=unserved(access),
        schedule=schedule_in_force(randomization),
        most_gaps=MOST_GAPS,
        stages=_stages(everything),
        page_of=shown,
        lines=[(each, titled[each.number], json.dumps(each.listing.which)) for each in shown],
        query=query,
        searchable=len(everything) > 10,
    )


def _titled(titles: ListTitles, everything: list[Stock]) -> dict[int, str]:
    """By each list's number. A segment is named only where there are several."""
    with_segment = len({each.listing.segment for each in everything}) > 1
    return {each.number: titles.of(each.listing, with_segment=with_segment) for each in everything}


def _chosen(text: str) -> dict[str, str]:
    try:
        which = json.loads(text)
        return {level: str(which[level]) for level in _LEVELS if level == "segment" or level in which}
    except (ValueError, LookupError, TypeError, RecursionError):
        raise Refusal("No list was chosen.") from None


def _stages(everything: list[Stock]) -> list[dict[str, Any]]:
    """A row for each segment, and under it one for each of its cohorts."""

    def stage(which: dict[str, str], stocks: list[Stock]) -> dict[str, Any]:
        opened = sum(each.is_open for each in stocks)
        used, length = sum(each.used for each in stocks), sum(each.listing.length for each in stocks)
        counts = {"open": opened, "closed": len(stocks) - opened, "used": used, "length": length}
        return {**which, "which": json.dumps(which), **counts}

    rows, in_order = [], sorted(everything, key=lambda each: each.listing.order)
    for segment, stocks in grouped((each.listing.segment, each) for each in in_order).items():
        rows.append(stage({"segment": segment}, stocks))
        by_cohort = grouped((each.listing.cohort, each) for each in stocks if each.listing.cohort)
        rows += [stage({"segment": segment, "cohort": cohort}, its) for cohort, its in by_cohort.items()]
    return rows


@project_page(Permission.SEE_CONCEALED)
def places(request: HttpRequest, access: Access, number: int) -> HttpResponse:
    everything = stock(access)
    chosen = next((each for each in everything if each.number == number), None)
    if chosen is None:
        raise Http404
    listing, allocations = chosen.listing, Randomization.of(access).allocations
    shown = paged(request, range(1, listing.length + 1))
    first, last = shown.start_index(), shown.end_index()
    given = allocations.filter(list_key=listing.key, list_position__range=(first, last))
    records = dict(given.values_list("list_position", "record__name"))
    imported = {number: at for at, number in listing.imported if first <= at <= last}
    named = allocations.filter(number__in=imported).values_list("number", "record__name")
    records = {imported[number]: name for number, name in named} | records
    seen = look_at_places(access, listing, first, last)
    rows = [(at, place, records.get(at)) for at, place in enumerate(seen, first)]
    title = _titled(ListTitles(access.project), everything)[number]
    return page(request, access, "lists/places.html", title=title, stock=chosen, page_of=shown, rows=rows)


@project_page(Permission.MANAGE_SCHEDULES)
def upload(request: HttpRequest, access: Access) -> HttpResponse:
    list_design(Randomization.of(access))
    form = UploadForm(access, request.POST or None, request.FILES or None)
    if form.is_valid():
        table, encoding = form.cleaned_data.pop("table"), form.cleaned_data.pop("encoding")
        job = start_with_files(access, table, Answers(**form.cleaned_data), encoding=encoding)
        return redirect(keep_answers(job, request.path, answers_in(form)).url)
    fill_in_again(request, access, form)
    return page(request, access, "lists/upload_lists.html", form=form)
