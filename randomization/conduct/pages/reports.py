"""The dashboard of recruitment, and the reports of a data cut."""

from datetime import date

from django import forms
from django.http import FileResponse, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.urls import reverse
from django.utils import timezone

from randomization.conduct import cuts
from randomization.conduct.recruitment import Recruitment, code_breaks, recruitment
from randomization.models import DataCut, Randomization
from trials.access import Access
from trials.accounts.forms import RequestForm
from trials.audit import chain
from trials.charts import Bar, Series, bar_chart, line_chart
from trials.roles import Permission
from trials.views.common import page, project_page
from trials.views.csv_response import csv_response
from trials.views.signing import form_page

_MOST_DATES, _MOST_BARS = 4, 40


class CutForm(RequestForm):
    until = forms.DateField(
        required=False,
        label="Randomized up to the end of",
        widget=forms.DateInput({"type": "date"}),
        help_text="In the project's time zone. Leave it blank for everybody so far.",
    )


@project_page(Permission.READ_REPORTS)
def dashboard(request: HttpRequest, access: Access) -> HttpResponse:
    found, everywhere = recruitment(access), access.may_everywhere(Permission.READ_REPORTS)
    sites = sorted(found.sites, key=lambda site: -site.randomized)
    bars = [Bar(site.name, site.randomized, site.target) for site in sites[:_MOST_BARS]]
    entries, head = chain.head(access.project.pk)
    return page(
        request,
        access,
        "conduct/dashboard.html",
        found=found,
        sites=sites,
        over_time=_over_time(found),
        by_site=bar_chart(bars, title="Participants randomized at each site") if found.randomized and bars else "",
        code_breaks=code_breaks(access),
        everywhere=everywhere,
        cuts=[cuts.about(each) for each in cuts.cuts(access)] if everywhere else [],
        may_cut=access.may(Permission.SEE_CONCEALED),
        witness={"entries": entries, "head": head, "made_at": timezone.now()},
        zone=access.project.zone(),
    )


@project_page(Permission.SEE_CONCEALED)
def new_cut(request: HttpRequest, access: Access) -> HttpResponse:
    form = CutForm(request)

    def act() -> HttpResponse:
        return redirect("closed_report", access.address, cuts.make_cut(access, **form.cleaned_data).number)

    intro = "Its counts are fixed and sealed. You get a closed report by arm; blinded people get an open, pooled one."
    back = reverse("reports", args=[access.address])
    return form_page(request, access, form, act, title="Make a data cut", intro=intro, button="Make the cut", back=back)


@project_page()
def cut_page(request: HttpRequest, access: Access, number: int, closed: bool) -> HttpResponse:
    report = cuts.report(access, _cut_or_404(access, number, closed), closed=closed)
    zone = access.project.zone()
    return page(request, access, "conduct/cut.html", report=report, closed=closed, witness=report.about, zone=zone)


@project_page()
def cut_file(request: HttpRequest, access: Access, number: int, closed: bool) -> FileResponse:
    table = cuts.export_report(access, _cut_or_404(access, number, closed), closed=closed)
    return csv_response(
        table, f"{Randomization.of(access).file_prefix}-cut-{number}-{'closed' if closed else 'open'}.csv"
    )


def _cut_or_404(access: Access, number: int, closed: bool) -> DataCut:
    if closed:  # Checked first, so that whoever is refused is recorded as having asked for unblinded data.
        access.require_at(Permission.SEE_CONCEALED, None)
    return get_object_or_404(cuts.cuts(access), number=number)


def _over_time(found: Recruitment) -> str:
    if not found.running_total:
        return ""
    days = [day.toordinal() for day, _ in found.running_total]
    series = [Series("Randomized", days, [total for _, total in found.running_total], stepped=True)]
    if found.target:
        series.append(Series("Target", [days[0], days[-1]], [found.target] * 2, reference=True))
    marked = sorted({days[0] + (days[-1] - days[0]) * step // (_MOST_DATES - 1) for step in range(_MOST_DATES)})
    first, last = (found.running_total[at][0].year for at in (0, -1))
    spelling = "%d %b" if days[-1] - days[0] < 365 else "%b %y"
    ticks = [(each, date.fromordinal(each).strftime(spelling).lstrip("0")) for each in marked]
    years = str(first) if first == last else f"{first} to {last}"
    return line_chart(
        series, title="Participants randomized over time", x_label=years, y_label="Participants", x_ticks=ticks
    )
