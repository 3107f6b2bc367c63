"""The pages of single sign-on. Without a provider in the settings, each leads to its ordinary counterpart."""

from dataclasses import asdict
from typing import Any

from django.conf import settings
from django.contrib import messages
from django.contrib.auth import update_session_auth_hash
from django.contrib.auth.decorators import login_not_required
from django.contrib.auth.forms import SetPasswordForm
from django.contrib.auth.models import User
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.utils import timezone
from django.utils.http import url_has_allowed_host_and_scheme, urlencode
from django.views.decorators.cache import never_cache

from trials.accounts import credentials, lockout
from trials.accounts.forms import NewcomerForm, PasswordForm
from trials.accounts.sign_on import confirmation, emergency, links, provider
from trials.accounts.views.sign_in import go_on_signing_in
from trials.audit.kinds import Kind
from trials.audit.sign_ins import SIGNED_IN_BY, THROUGH_PROVIDER, UNKNOWN_USER, note_sign_in_event
from trials.errors import Refusal
from trials.models import Identity

_NEWCOMER, _MAY_CHOOSE_UNTIL = "newcomer", "may_choose_password_until"
_SECONDS_TO_FILL_IN = 600


@login_not_required
@never_cache
def start(request: HttpRequest) -> HttpResponse:
    if not settings.OIDC:
        return redirect("sign_in")
    destination = request.GET.get("next", "")
    is_safe = destination.startswith("/") and url_has_allowed_host_and_scheme(destination, allowed_hosts=None)
    errand = {"purpose": "sign in", "path": destination if is_safe else reverse("home")}
    try:
        return provider.leave_for(request, provider.begin(request, errand))
    except Refusal as refusal:
        return _back_to_sign_in(request, errand, refusal)


@login_not_required
@never_cache
def come_back(request: HttpRequest) -> HttpResponse:
    """The one address to which the provider sends people back."""
    errand = provider.errand_of(request)
    if errand and errand["purpose"] == "sign in":
        return _sign_in(request, errand)
    if errand and isinstance(request.user, User):
        return (_link if errand["purpose"] == "link" else _confirm)(request, request.user, errand)
    messages.warning(request, "That sign-in has lapsed or was used already, so nothing was done. Start again.")
    return redirect("home" if request.user.is_authenticated else "sign_in")


def _sign_in(request: HttpRequest, errand: provider.Errand) -> HttpResponse:
    user = None
    try:
        person = provider.finish(request, errand)
        user = links.account_of(person)
        if user and not user.is_active:
            raise Refusal(f"The account {user} is inactive. Ask whoever runs this server.")
    except Refusal as refusal:
        note_sign_in_event(Kind.SIGN_IN_FAILED, user.username if user else UNKNOWN_USER, request, THROUGH_PROVIDER)
        return _back_to_sign_in(request, errand, refusal)
    if user is None:
        request.session.cycle_key()
        request.session[_NEWCOMER] = {"person": asdict(person), "until": _deadline()}
        return redirect("sign_on_newcomer")
    is_asked = errand["path"] == reverse("home") and emergency.lacks_password(user)
    destination = reverse("emergency_password") if is_asked else errand["path"]
    return go_on_signing_in(request, user, destination, THROUGH_PROVIDER)


def _link(request: HttpRequest, user: User, errand: provider.Errand) -> HttpResponse:
    try:
        links.link(user, provider.finish(request, errand))
    except Refusal as refusal:
        messages.error(request, f"Your account was not linked. {refusal}")
    else:
        update_session_auth_hash(request, user)
        request.session[SIGNED_IN_BY] = THROUGH_PROVIDER
        messages.success(request, f"From now on you sign in through {provider.configured().name}.")
    return redirect("account")


def _confirm(request: HttpRequest, user: User, errand: provider.Errand) -> HttpResponse:
    try:
        outcome = confirmation.outcome_for(user, provider.finish(request, errand))
    except Refusal as refusal:
        outcome = confirmation.Outcome(problem=str(refusal))
    if outcome.problem:
        note_sign_in_event(Kind.SIGN_IN_FAILED, user.username, request, THROUGH_PROVIDER)
    return confirmation.send_back(request, errand, outcome)


def _back_to_sign_in(request: HttpRequest, errand: provider.Errand, refusal: Refusal) -> HttpResponse:
    messages.error(request, str(refusal))
    return redirect(f"{reverse('sign_in')}?{urlencode({'next': errand['path']})}")


@login_not_required
@never_cache
def newcomer(request: HttpRequest) -> HttpResponse:
    """Asks before it makes an account, since the person may have one that is not linked yet."""
    waiting = request.session.get(_NEWCOMER)
    if not (settings.OIDC and waiting and timezone.now().timestamp() < waiting["until"]):
        return redirect("sign_in")
    person = provider.Person(**waiting["person"])
    form = NewcomerForm(request.POST or None, initial=waiting["person"])
    if form.is_valid():
        try:
            user = links.create_account(person, **form.cleaned_data)
        except Refusal as refusal:
            form.add_error(None, str(refusal))
        else:
            del request.session[_NEWCOMER]
            return go_on_signing_in(request, user, reverse("home"), THROUGH_PROVIDER)
    return render(request, "accounts/newcomer.html", {"form": form, "person": person})


@never_cache
def link(request: HttpRequest) -> HttpResponse:
    if not settings.OIDC or Identity.of(request.user):
        return redirect("account")
    form = PasswordForm(request)
    if form.is_valid():
        try:
            return provider.leave_for(request, provider.begin(request, {"purpose": "link"}))
        except Refusal as refusal:
            form.add_error(None, str(refusal))
    return render(request, "accounts/link.html", {"form": form})


@never_cache
def emergency_password(request: Any) -> HttpResponse:
    """The fresh sign-in comes first, so that the new password is never held while its owner is away."""
    user = request.user
    if not (Identity.of(user) and emergency.may_break_codes(user)):
        return redirect("account")
    is_confirmed = timezone.now().timestamp() < request.session.get(_MAY_CHOOSE_UNTIL, 0)
    form: Any = SetPasswordForm(user, request.POST or None) if is_confirmed else PasswordForm(request)
    if not form.is_valid():
        context = {"form": form, "is_confirmed": is_confirmed, "is_required": emergency.lacks_password(user)}
        return render(request, "accounts/emergency_password.html", context)
    if not is_confirmed:
        request.session[_MAY_CHOOSE_UNTIL] = _deadline()
        return redirect("emergency_password")
    del request.session[_MAY_CHOOSE_UNTIL]
    credentials.save_own_password(form.save(commit=False), "emergency password chosen")
    lockout.lift(user, user.username)
    update_session_auth_hash(request, user)
    messages.success(request, "Your emergency password has been saved.")
    return redirect("home")


def _deadline() -> float:
    return timezone.now().timestamp() + _SECONDS_TO_FILL_IN
