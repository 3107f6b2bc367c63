"""The call by which another system randomizes, and the page where its token is made."""

import json
from typing import Any

from django import forms
from django.contrib import messages
from django.contrib.auth.decorators import login_not_required
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse, JsonResponse, RawPostDataException
from django.shortcuts import redirect
from django.urls import reverse
from django.views.decorators.cache import never_cache
from django.views.decorators.csrf import csrf_exempt

from randomization.allocation.pages.api import answer_for
from randomization.connector import systems
from randomization.connector.plan import FieldPlan
from trials.access import Access
from trials.accounts.forms import PasswordForm
from trials.addresses import MAIN
from trials.database import writing
from trials.dictionary.values import UNSTORABLE
from trials.errors import Refusal
from trials.extensions import Link, registry
from trials.views.common import page, project_page

_KEYS: dict[str, tuple[type, str]] = {
    "record": (str, "text"),
    "site": (str, "text"),
    "by": (str, "text"),
    "values": (dict, "an object, with each field's name as a key"),
    "randomization": (str, "text"),
    "allow_duplicates": (bool, "true or false"),
}


# Only the token counts here and never a cookie, so there is no request to forge.
@csrf_exempt
@login_not_required
@never_cache
def randomize_call(request: HttpRequest) -> HttpResponse:
    if request.method != "POST":
        return JsonResponse({"error": "Nothing was done. Send a POST."}, status=405, headers={"Allow": "POST"})
    try:
        scheme, _, secret = request.headers.get("Authorization", "").partition(" ")
        token = systems.token_for(secret if scheme.lower() == "bearer" else "")
        asked = _asked(request)
        access = systems.access_of(token, asked.get("by", "")).about(asked.get("randomization", MAIN))
        if access.randomization not in (names := registry.randomizations(access.project)):
            raise Refusal(f"randomization must be one of {', '.join(names)}.")
        # One transaction, so that nobody changes the values between the two steps.
        with writing(access.project):
            systems.enter(access, asked.get("record", ""), asked.get("site", ""), asked.get("values", {}))
            answer, _ = answer_for(access, asked["record"], allow_duplicates=asked.get("allow_duplicates", False))
    except PermissionDenied as denial:
        return JsonResponse({"error": str(denial)}, status=403)
    except Refusal as refusal:
        return JsonResponse({"error": str(refusal)}, status=409 if isinstance(refusal, systems.Conflict) else 400)
    return JsonResponse(answer | {"test": not access.project.run.is_live}, status=400 if "error" in answer else 200)


def _asked(request: HttpRequest) -> dict[str, Any]:
    try:
        # Numbers keep their digits.
        asked = json.loads(request.body, parse_int=str, parse_float=str, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError, RawPostDataException):
        asked = None
    if not isinstance(asked, dict):
        raise Refusal("The body must be a JSON object, with record, site, by and values.")
    asked = {key: value for key, value in asked.items() if value is not None}
    for key, value in asked.items():
        if key not in _KEYS:
            raise Refusal(f"{key[:100]} is not a known key. These are: {', '.join(_KEYS)}.")
        if not isinstance(value, _KEYS[key][0]) or (isinstance(value, str) and UNSTORABLE.search(value)):
            raise Refusal(f"{key} must be {_KEYS[key][1]}.")
    values = {name: "" if value is None else value for name, value in asked.get("values", {}).items()}
    if odd := [name for name, value in values.items() if not isinstance(value, str)]:
        raise Refusal(f"The value of {odd[0][:100]} must be text or a number. For yes or no, send 1 or 0.")
    return asked | {"values": values}


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(pairs)) < len(pairs):
        raise Refusal("The body has a key twice.")
    return dict(pairs)


class SystemForm(PasswordForm):
    system = forms.CharField(label="The system's name", max_length=40, help_text="The audit trail shows it.")
    field_order = ["system"]


@project_page(systems.MANAGING)
def tokens(request: HttpRequest, access: Access) -> HttpResponse:
    access.require_at(systems.MANAGING, None)
    if "revoke" in request.POST:
        systems.revoke_token(access, request.POST["revoke"])
        messages.success(request, "The token has been revoked.")
        return redirect(request.path)
    form, plan = SystemForm(request), FieldPlan.of(access.project)
    context: dict[str, Any] = {"form": form, "call": request.build_absolute_uri(reverse("system_randomize"))}
    if form.is_valid():
        try:
            context["secret"] = systems.issue_token(access, form.cleaned_data["system"])
        except Refusal as refusal:
            form.add_error("system", str(refusal))
    context |= {"tokens": access.project.run.system_tokens.all(), "fields": systems.fields_taken(plan)}
    return page(request, access, "connector/system_tokens.html", **context)


def link(access: Access) -> Link | None:
    if access.project.kept_in_redcap or not access.may_everywhere(systems.MANAGING):
        return None
    note = "Another system can randomize with one call, by a token that can do nothing else."
    return Link("Tokens for other systems", reverse("system_tokens", args=[access.project.slug]), note)
