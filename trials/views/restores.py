"""Tells every member why a restored project is paused, and lets those in charge resume it."""

from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from trials.access import Access
from trials.actions.conduct import life_cycle
from trials.extensions import registry
from trials.models import Project
from trials.roles import Permission
from trials.views.common import page, project_page
from trials.views.signing import SignedForm, form_page


class ResumeForm(SignedForm):
    entered = forms.BooleanField(label="Every site has confirmed that each of its allocations is now here")
    field_order = ["entered"]


@project_page()
def restored(request: HttpRequest, access: Access) -> HttpResponse:
    project, form = access.project, ResumeForm(request)
    if not project.run.is_live:
        del form.fields["entered"]
    steps = [step for module in registry.restore_steps for step in module(project)] if project.restored_from else []
    if not (project.restored_from and project.is_paused and access.may_everywhere(Permission.GOVERN)):
        return page(request, access, "trials/restored.html", steps=steps)

    def act() -> HttpResponse:
        status = Project.Status.LIVE if project.run.is_live else Project.Status.DEVELOPMENT
        life_cycle.set_status(form.signer(access), status, reason=form.cleaned_data["reason"])
        messages.success(request, "Participants can be randomized again.")
        return redirect("status", project.slug)

    return form_page(request, access, form, act, "trials/restored.html", steps=steps)
