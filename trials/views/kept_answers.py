"""The way back from a job that failed, or was cancelled, to the form that started it."""

import json
from collections.abc import Mapping
from typing import Any

from django import forms
from django.http import HttpRequest
from django.urls import reverse
from django.utils.html import format_html

from trials.access import Access
from trials.actions.jobs import visible
from trials.models import Job
from trials.views.common import searched


def answers_in(form: forms.Form) -> dict[str, Any]:
    """As they were typed. Of a file only the name is kept, since a job's uploads are removed when it ends."""
    return {
        name: ", ".join(each.name or "" for each in form.files.getlist(name))
        if isinstance(field, forms.FileField)
        else form[name].value()
        for name, field in form.fields.items()
    }


def keep_answers(job: Job, form_url: str, answers: Mapping[str, Any] | None = None) -> Job:
    # Without the slug, which can change.
    job.form_path = form_url.removeprefix(reverse("project", args=[job.project.slug]))
    job.answers_json = json.dumps(answers or {})
    job.save(update_fields=["form_path", "answers_json"])
    return job


def kept_answers(request: HttpRequest, access: Access) -> dict[str, Any]:
    """Those of the job that the address names. They can hold a reason or an attestation, so only for their author."""
    wanted = searched(request, "again")
    if not wanted.isdecimal():
        return {}
    job = visible(access).filter(pk=int(wanted[:18]), user__username=access.actor).first()
    return dict(json.loads(job.answers_json)) if job else {}


def fill_in_again(request: HttpRequest, access: Access, form: forms.Form) -> None:
    for name, answer in kept_answers(request, access).items():
        field = form.fields.get(name)
        if not isinstance(field, forms.FileField):
            form.initial[name] = answer
        elif answer:
            field.help_text = format_html(
                "<strong>Choose the file again: it was {}.</strong> {}", answer, field.help_text
            )
