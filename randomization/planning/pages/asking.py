"""The three forms that start a job."""

from collections.abc import Callable

from django import forms
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from randomization.planning import assessing, rerandomizing, simulating
from randomization.planning.pages.forms import AssessForm, RerandomizeForm, SimulateForm
from trials.access import Access
from trials.models import Job
from trials.roles import Permission
from trials.views.common import project_page, searched
from trials.views.kept_answers import answers_in, fill_in_again, keep_answers
from trials.views.signing import form_page


@project_page(Permission.TRY_DESIGNS)
def simulate(request: HttpRequest, access: Access) -> HttpResponse:
    form = SimulateForm(request.POST or None, request.FILES or None, access, searched(request, "design"))
    return _ask(request, access, "planning/simulate.html", form, lambda: simulating.start(access, form.options()))


@project_page(Permission.TRY_DESIGNS)
def assess(request: HttpRequest, access: Access) -> HttpResponse:
    form = AssessForm(request.POST or None, request.FILES or None, access, searched(request, "schedule"))

    def start() -> Job:
        data = form.cleaned_data
        return assessing.start(
            access, form.source(), simulations=data["simulations"], seed=data["seed"], encoding=data["encoding"]
        )

    return _ask(request, access, "planning/assess.html", form, start)


@project_page(Permission.SEE_CONCEALED)
def rerandomize(request: HttpRequest, access: Access) -> HttpResponse:
    form = RerandomizeForm(request.POST or None, access)
    return _ask(
        request, access, "planning/rerandomize.html", form, lambda: rerandomizing.start(access, form.question())
    )


def _ask(
    request: HttpRequest, access: Access, template: str, form: forms.Form, start: Callable[[], Job]
) -> HttpResponse:
    def act() -> HttpResponse:
        return redirect("planning_report", access.address, keep_answers(start(), request.path, answers_in(form)).pk)

    fill_in_again(request, access, form)
    return form_page(request, access, form, act, template)
