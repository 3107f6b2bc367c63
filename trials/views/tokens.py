"""A member's own API tokens."""

from typing import Any

from django import forms
from django.contrib import messages
from django.contrib.auth.models import User
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse

from trials.access import Access
from trials.accounts.forms import PasswordForm
from trials.actions.people import tokens
from trials.extensions import registry
from trials.models.projects import one_line
from trials.views.common import page, project_page
from trials.views.repeats import note_done, only_once


class TokenForm(PasswordForm):
    """Asks for the password: a token outlasts a sign-in, so a computer left open must not be enough to get one."""

    purpose = forms.CharField(label="What is it for?", max_length=100, validators=[one_line])
    field_order = ["purpose"]


@project_page()
@only_once("No second token was made. If you did not copy the first, revoke it and make another.")
def own_tokens(request: HttpRequest, access: Access) -> HttpResponse:
    project, user = access.project, request.user
    assert isinstance(user, User)
    if "revoke" in request.POST:
        for token in project.api_tokens.filter(user=user):
            if str(token.pk) == request.POST["revoke"] and tokens.revoke(project, user, access.actor, token.pk):
                messages.success(request, "The token has been revoked.")
        return redirect(request.path)
    form = TokenForm(request)
    context: dict[str, Any] = {"form": form, "address": request.build_absolute_uri(reverse("api"))}
    if form.is_valid():
        context["secret"] = tokens.issue(project, user, access.actor, form.cleaned_data["purpose"])
        note_done(request)
    context["tokens"] = [(token, tokens.why_lapsed(token)) for token in project.api_tokens.filter(user=user)]
    context["links"] = list(filter(None, (link(access) for link in registry.api_links)))
    return page(request, access, "trials/tokens.html", **context)
