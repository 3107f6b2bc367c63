"""Any member may be asked for a seed. They learn nothing else of the schedule."""

from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from randomization.lists.pages.navigation import wanting_seeds
from randomization.lists.schedules import give_seed
from randomization.models import Schedule
from trials.access import Access
from trials.errors import Refusal
from trials.views.common import page, project_page


class SeedForm(forms.Form):
    seed = forms.CharField(
        label="Your seed",
        max_length=30,
        widget=forms.PasswordInput({"inputmode": "numeric", "autocomplete": "off"}),
        help_text="A whole number from 1 to 2000000000, of your own choosing. It is never shown again, even to you.",
    )

    def give(self, request: HttpRequest, access: Access, schedule: Schedule) -> bool:
        if not self.is_valid():
            return False
        try:
            number = give_seed(access, schedule, self.cleaned_data["seed"])
        except Refusal as refusal:
            self.add_error("seed", refusal.problems or refusal.summary)
            return False
        messages.success(request, f"Yours is seed {number} of {str(schedule).lower()}.")
        return True


@project_page()
def seeds(request: HttpRequest, access: Access) -> HttpResponse:
    wanted: list[tuple[Schedule, Any]] = []
    for schedule in wanting_seeds(access):
        chosen = request.POST.get("schedule") == str(schedule.number)
        form = SeedForm(request.POST if chosen else None, auto_id=f"id_%s_{schedule.number}")
        if form.give(request, access, schedule):
            return redirect(request.path)
        wanted.append((schedule, form))
    if request.method == "POST" and not any(form.is_bound for _, form in wanted):
        messages.warning(request, "Your seed was not taken: that schedule needs no more.")
    return page(request, access, "lists/seeds.html", wanted=wanted)
