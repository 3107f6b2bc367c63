"""A person's own name, email and password."""

from typing import Any

from django.contrib import messages
from django.contrib.auth import update_session_auth_hash
from django.contrib.auth.views import PasswordChangeView
from django.forms import model_to_dict
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.utils.decorators import method_decorator
from django.views.decorators.cache import never_cache

from trials.accounts import credentials, custody
from trials.accounts.forms import DetailsForm, NewPasswordForm
from trials.accounts.middleware import MUST_CHANGE_PASSWORD
from trials.accounts.requirement import has_passed_second_factor
from trials.accounts.sign_on import emergency
from trials.models import Identity


@never_cache
def account(request: Any) -> HttpResponse:
    user = request.user
    form = DetailsForm(request, initial=model_to_dict(user, ["first_name", "last_name", "email"]))
    is_unconfirmed = user.email and custody.was_set_by_another(user, "email")
    if form.is_valid():
        details = form.cleaned_data
        credentials.set_name(user, details["first_name"], details["last_name"], user.username)
        if is_unconfirmed or "email" in form.changed_data:
            credentials.set_email(user, details["email"], user.username)
        messages.success(request, "Your details have been saved.")
        return redirect("account")
    context = {"form": form, "has_second_factor": has_passed_second_factor(request), "is_unconfirmed": is_unconfirmed}
    if identity := Identity.of(user):
        context |= {"identity": identity, "may_break_codes": emergency.may_break_codes(user)}
    return render(request, "accounts/account.html", context)


@method_decorator(never_cache, name="dispatch")
class ChangePassword(PasswordChangeView):
    template_name = "accounts/change_password.html"
    form_class = NewPasswordForm

    def dispatch(self, request: Any, *args: Any, **kwargs: Any) -> Any:
        if Identity.of(request.user):
            return redirect("emergency_password")
        return super().dispatch(request, *args, **kwargs)

    def get_form_kwargs(self) -> dict[str, Any]:
        return super().get_form_kwargs() | {"request": self.request}

    def get_context_data(self, **kwargs: Any) -> dict[str, Any]:
        return super().get_context_data(is_required=self.request.session.get(MUST_CHANGE_PASSWORD), **kwargs)

    def form_valid(self, form: Any) -> HttpResponse:
        credentials.save_own_password(form.save(commit=False), "password changed")
        update_session_auth_hash(self.request, form.user)
        self.request.session.pop(MUST_CHANGE_PASSWORD, None)
        messages.success(self.request, "Your password has been changed.")
        return redirect("home")
