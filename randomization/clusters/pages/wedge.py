"""A wedge in use: the statistician's dates, and what each site is told."""

from typing import Any

from django import forms
from django.contrib import messages
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils import timezone
from django.utils.html import escape

from randomization.audit import Kind
from randomization.clusters import crossovers, step_dates
from randomization.clusters.server import drawn_sites
from randomization.clusters.settings import arm_titles
from randomization.clusters.timetable import Timetable, timetable_of
from randomization.models import Randomization
from trials.access import Access
from trials.audit import chain
from trials.roles import Permission
from trials.views.common import page, project_page
from trials.views.signing import form_page


class DatesForm(forms.Form):
    notice_days = forms.IntegerField(
        label="Days of notice",
        min_value=0,
        max_value=step_dates.MAX_NOTICE_DAYS,
        initial=28,
        help_text="A site learns its date this many days ahead, and no sooner.",
    )
    reason = forms.CharField(label="Why do they change?", max_length=500, help_text="Only statisticians can read this.")
    tell_at_once = forms.BooleanField(label="I mean these dates to tell some sites at once", required=False)

    def __init__(self, data: Any, randomization: Randomization, steps: int, old: Timetable | None) -> None:
        super().__init__(data)
        self._steps, sites, now = range(1, steps + 1), drawn_sites(randomization).values(), timezone.now()
        for step in self._steps:
            names = [each.id for each in sites if each.step == step]
            is_told = old and any(old.has_told(name, now) for name in names)
            self.fields[f"step_{step}"] = forms.DateField(
                label=f"Step {step} begins",
                initial=old and old.dates[step - 1],
                widget=forms.DateInput({"type": "date"}),
                help_text=escape(", ".join(names) + (". Already told." if is_told else "")),
            )
        self.order_fields([f"step_{step}" for step in self._steps])
        if old:
            self.initial["notice_days"] = old.notice_days
        else:
            del self.fields["reason"]

    def arguments(self) -> dict[str, Any]:
        """Those of the action `set_dates`."""
        data = dict(self.cleaned_data)
        return {"dates": [data.pop(f"step_{step}") for step in self._steps], **data}


@project_page(Permission.DRAW_CLUSTERS)
def dates(request: HttpRequest, access: Access) -> HttpResponse:
    randomization = Randomization.of(access)
    if not (steps := step_dates.drawn_steps(randomization)):
        raise Http404
    randomization.note(access.actor, chain.AuditEvent(Kind.CROSSOVERS_SEEN, {}))
    form = DatesForm(request.POST or None, randomization, steps, timetable_of(randomization))

    def act() -> HttpResponse:
        step_dates.set_dates(access, **form.arguments())
        messages.success(request, "The steps' dates are set.")
        return redirect("clusters", access.address)

    entries = randomization.entries_in_run(kind=Kind.STEPS_DATED)
    texts = randomization.step_dates.order_by("number").values_list("text", flat=True)
    history = [(entry, Timetable.from_text(text)) for entry, text in zip(entries, texts, strict=False)]
    return form_page(request, access, form, act, "clusters/dates.html", history=history[::-1])


@project_page(*crossovers.AT_A_SITE)
def crossover_dates(request: HttpRequest, access: Access) -> HttpResponse:
    if not crossovers.has_crossovers(access):
        raise Http404
    timetable, sites = crossovers.look_at_crossovers(access)
    intervention, control = arm_titles(Randomization.of(access).required_version().spec) or []
    notice_days = timetable.notice_days if timetable else None
    arms: dict[str, Any] = {"intervention": intervention, "control": control}
    return page(request, access, "clusters/crossovers.html", sites=sites, notice_days=notice_days, **arms)
