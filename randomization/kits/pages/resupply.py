"""The pharmacist's proposed shipments, the levels behind them, and when stock runs out. All of it is unblinded."""

from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse

from randomization.kits import resupply
from randomization.kits.forecast import HORIZON_DAYS, Forecast, RunOut
from randomization.kits.lists import MOST_KITS
from randomization.kits.orders import all_types, type_order
from randomization.kits.pages.kits import type_field
from randomization.models import Randomization
from trials.access import Access
from trials.accounts.forms import RequestForm
from trials.charts import Bar, bar_chart
from trials.errors import Refusal
from trials.roles import Permission
from trials.views.common import page, project_page
from trials.views.signing import form_page


class WeeksForm(forms.Form):
    weeks = forms.IntegerField(min_value=0, max_value=resupply.MOST_WEEKS)


class SendProposalForm(WeeksForm):
    site = forms.CharField()
    confirmed = forms.CharField()


class LevelForm(RequestForm):
    trigger = forms.IntegerField(
        label="Trigger level",
        min_value=0,
        max_value=MOST_KITS,
        help_text="A shipment is proposed when an arm would be down to this many kits after the visits that are due.",
    )
    fill_to = forms.IntegerField(
        label="Fill up to", min_value=1, max_value=MOST_KITS, help_text="Kits of each arm, besides those visits' kits."
    )

    def __init__(self, request: HttpRequest, access: Access) -> None:
        super().__init__(request)
        randomization = Randomization.of(access)
        site = forms.ModelChoiceField(access.project.sites.all(), required=False, empty_label="Every site")
        has_types = all_types(randomization.required_version().spec) != {""}
        self.fields = {"site": site, **({"kit_type": type_field(randomization)} if has_types else {}), **self.fields}


@project_page(Permission.MANAGE_KITS)
def overview(request: HttpRequest, access: Access) -> HttpResponse:
    if request.method == "POST":
        return _send(request, access)
    asked = WeeksForm(request.GET)
    if "weeks" in request.GET and not asked.is_valid():
        raise Refusal(f"Look ahead by a whole number of weeks, from 0 to {resupply.MOST_WEEKS}.")
    weeks = asked.cleaned_data["weeks"] if asked.is_valid() else resupply.USUAL_WEEKS
    forecast = resupply.forecast_for(access)
    title, run_outs = forecast.design.arm_title, forecast.run_outs()
    proposals = [
        (each, [(kind, title(arm), count) for kind, counts in each.counts.items() for arm, count in counts.items()])
        for each in resupply.proposals(forecast, weeks)
    ]
    return page(
        request,
        access,
        "kits/resupply.html",
        weeks=weeks,
        proposals=proposals,
        levels=sorted(
            forecast.randomization.resupply_levels.select_related("site"),
            key=lambda each: (each.site.code, type_order(each.type)),
        ),
        chart=bar_chart([_bar(forecast, each) for each in run_outs], title="Days until stock runs out"),
        run_outs=[(each, title(each.arm)) for each in run_outs if each.day],
    )


@project_page(Permission.MANAGE_KITS)
def levels(request: HttpRequest, access: Access) -> HttpResponse:
    access.require_at(Permission.MANAGE_KITS, None)
    form, back = LevelForm(request, access), reverse("resupply", args=[access.address])

    def act() -> HttpResponse:
        asked = dict(form.cleaned_data)
        site = asked.pop("site")
        resupply.set_level(
            access, [site] if site else list(access.project.sites.all()), asked.pop("kit_type", ""), **asked
        )
        messages.success(request, "The levels are set.")
        return redirect(back)

    return form_page(request, access, form, act, title="Set resupply levels", button="Set the levels", back=back)


def _send(request: HttpRequest, access: Access) -> HttpResponse:
    access.require_at(Permission.MANAGE_KITS, None)
    form = SendProposalForm(request.POST)
    site = access.project.sites.filter(code=form.cleaned_data.pop("site")).first() if form.is_valid() else None
    if site is None:
        raise Refusal("Nothing was sent. Open the Resupply page again, and choose a shipment.")
    made = resupply.send_proposal(access, site, **form.cleaned_data)
    messages.success(request, made.summary)
    return redirect("packing_list", access.address, made.number)


def _bar(forecast: Forecast, run_out: RunOut) -> Bar:
    place = str(run_out.site or "Depot")
    if run_out.day is None:
        return Bar(place, HORIZON_DAYS, text=f"Over {HORIZON_DAYS // 7} weeks")
    days = (run_out.day - forecast.today).days
    return Bar(place, days, text=f"{run_out.day.day} {run_out.day:%b %Y}" if days else "Now")
