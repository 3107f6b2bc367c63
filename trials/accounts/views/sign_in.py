"""The password or single sign-on, then the code of any second factor. Nobody is signed in until both have passed."""

from typing import Any

import django_otp
from django.conf import settings
from django.contrib import messages
from django.contrib.auth import SESSION_KEY, login, logout
from django.contrib.auth.decorators import login_not_required
from django.contrib.auth.models import User
from django.contrib.auth.views import LoginView
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.utils import timezone
from django.utils.cache import add_never_cache_headers
from django.utils.decorators import method_decorator
from django.views.decorators.cache import never_cache
from django.views.generic import FormView

from trials.accounts import custody, idle, second_factor
from trials.accounts.forms import CodeForm
from trials.accounts.middleware import MUST_CHANGE_PASSWORD
from trials.accounts.sign_on import emergency, provider
from trials.audit.kinds import Kind
from trials.audit.sign_ins import BY_EMERGENCY_PASSWORD, SIGNED_IN_BY, note_sign_in_event
from trials.errors import Refusal
from trials.models import Identity

_AWAITING_CODE = "awaiting_code"
_SECONDS_TO_TYPE_A_CODE = 600
_BACKEND = "django.contrib.auth.backends.ModelBackend"


class SignIn(LoginView):
    template_name = "accounts/sign_in.html"

    def form_valid(self, form: Any) -> HttpResponse:
        user = form.get_user()
        if not (identity := Identity.of(user)):
            return go_on_signing_in(self.request, user, self.get_success_url())
        if emergency.has_password(user):
            return go_on_signing_in(self.request, user, self.get_success_url(), BY_EMERGENCY_PASSWORD)
        note_sign_in_event(Kind.SIGN_IN_FAILED, user.username, self.request)
        form.add_error(None, provider.how_to_sign_in(identity))
        return self.form_invalid(form)


def go_on_signing_in(request: HttpRequest, user: User, destination: str, how: str = "") -> HttpResponse:
    """For somebody whose password, or sign-in at the provider, has just been accepted."""
    # Nothing that an earlier sign-in passed may carry over, even one whose account has since been made inactive.
    if SESSION_KEY in request.session:
        logout(request)
    if second_factor.app_of(user) is None:
        return _admit(request, user, destination, how)
    request.session.cycle_key()
    request.session[_AWAITING_CODE] = {
        "user": user.pk,
        "how": how,
        "password": user.get_session_auth_hash(),
        "until": timezone.now().timestamp() + _SECONDS_TO_TYPE_A_CODE,
        "next": destination,
    }
    return redirect("sign_in_code")


@method_decorator([login_not_required, never_cache], name="dispatch")
class SignInCode(FormView):
    template_name = "accounts/sign_in_code.html"
    form_class = CodeForm

    def dispatch(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        self.awaited = request.session.get(_AWAITING_CODE, {})
        if not self.awaited:
            return redirect("sign_in")
        self.user = User.objects.get(pk=self.awaited["user"])
        unchanged = self.user.is_active and self.user.get_session_auth_hash() == self.awaited["password"]
        if not unchanged or timezone.now().timestamp() > self.awaited["until"]:
            del request.session[_AWAITING_CODE]
            messages.info(request, "That sign-in has lapsed. Start again.")
            return redirect("sign_in")
        return super().dispatch(request, *args, **kwargs)

    def form_valid(self, form: CodeForm) -> HttpResponse:
        request, app = self.request, second_factor.app_of(self.user)
        try:
            was_recovery = second_factor.check(request, self.user, form.cleaned_data["code"])
        except Refusal as refusal:
            form.add_error("code", str(refusal))
            return self.form_invalid(form)
        response = _admit(request, self.user, self.awaited["next"], self.awaited.get("how", ""))
        django_otp.login(request, app)
        if was_recovery:
            left = second_factor.recovery_codes_left(self.user)
            messages.warning(request, f"Recovery codes left: {left}. Your account page can set up a new app.")
        return response


def _admit(request: HttpRequest, user: User, destination: str, how: str) -> HttpResponse:
    request.session.pop(_AWAITING_CODE, None)
    request.session[SIGNED_IN_BY] = how
    login(request, user, _BACKEND)
    if not how and custody.was_set_by_another(user, "password"):
        request.session[MUST_CHANGE_PASSWORD] = True
    return redirect(destination)


def locked_out(request: HttpRequest, *_: object) -> HttpResponse:
    """Axes puts this in place of any page whose check of a password met a lockout."""
    minutes = int(settings.AXES_COOLOFF_TIME.total_seconds() // 60)
    response = render(request, "accounts/locked_out.html", {"minutes": minutes}, status=429)
    add_never_cache_headers(response)
    return response


@login_not_required
@never_cache
def status(request: HttpRequest) -> HttpResponse:
    """Tell idle.js how many seconds the sign-in has left."""
    seconds = idle.seconds_left(request) if request.user.is_authenticated else 0
    return render(request, "accounts/_status.html", {"seconds_left": seconds})
