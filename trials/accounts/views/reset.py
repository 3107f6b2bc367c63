"""A forgotten password."""

from typing import Any

from django.contrib import messages
from django.contrib.auth import get_user
from django.contrib.auth.decorators import login_not_required
from django.contrib.auth.views import INTERNAL_RESET_SESSION_TOKEN, PasswordResetConfirmView
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.cache import never_cache

from trials.accounts import credentials, custody, lockout, reset, reset_links
from trials.accounts.forms import ResetForm


@login_not_required
@never_cache
def forgotten(request: HttpRequest) -> HttpResponse:
    form = ResetForm(request.POST or None)
    if reset_links.are_offered() and form.is_valid():
        reset.send_links(request, form.cleaned_data["email"])
        return redirect(f"{request.path}?asked=1")
    context = {"form": form, "is_offered": reset_links.are_offered(), "minutes": reset.MINUTES_BETWEEN_LINKS}
    return render(request, "accounts/forgotten_password.html", context | {"is_printed": reset_links.are_printed()})


class ResetPassword(PasswordResetConfirmView):
    """It signs nobody in, so a second factor is asked for as usual."""

    template_name = "accounts/reset_password.html"

    def get_user(self, uidb64: str) -> Any:
        # Asked again, since a trial may have gone live after the link was sent.
        user: Any = super().get_user(uidb64)
        return user if user and reset_links.may_reset(user) else None

    def form_valid(self, form: Any) -> HttpResponse:
        user = form.save(commit=False)
        credentials.save_own_password(user, custody.RESET_BY_EMAIL)
        lockout.lift(user, user.username)
        del self.request.session[INTERNAL_RESET_SESSION_TOKEN]
        # If this browser was signed in, that ended with the old password. Finding so now saves the message.
        get_user(self.request)
        messages.success(self.request, "Your password has been changed. Sign in with the new one.")
        return redirect("sign_in")
