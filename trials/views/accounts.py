from typing import Any

from django.contrib import messages
from django.contrib.auth.views import LoginView, PasswordChangeView
from django.http import HttpResponse
from django.urls import reverse_lazy

from trials.actions.members import note_account_change


class SignIn(LoginView):
    template_name = "accounts/sign_in.html"


class ChangePassword(PasswordChangeView):
    template_name = "accounts/change_password.html"
    success_url = reverse_lazy("home")

    def form_valid(self, form: Any) -> HttpResponse:
        response = super().form_valid(form)
        note_account_change(form.user.username, form.user.username, "password changed")
        messages.success(self.request, "Your password has been changed.")
        return response
