import re
from typing import Any

from django import forms
from django.contrib.auth import authenticate
from django.contrib.auth.forms import PasswordChangeForm
from django.http import HttpRequest


def _checked_password(request: HttpRequest, password: str) -> str:
    """Check the password through `authenticate`, so that guesses at an unattended screen count toward a lockout."""
    if authenticate(request, username=request.user.get_username(), password=password) is None:
        raise forms.ValidationError("That is not your password.")
    return password


class PasswordForm(forms.Form):
    password = forms.CharField(
        label="Your password", strip=False, widget=forms.PasswordInput({"autocomplete": "current-password"})
    )

    def __init__(self, request: HttpRequest, **kwargs: Any) -> None:
        super().__init__(request.POST if request.method == "POST" else None, **kwargs)
        self._request = request

    def clean_password(self) -> str:
        return _checked_password(self._request, self.cleaned_data["password"])


class DetailsForm(PasswordForm):
    first_name = forms.CharField(required=False, max_length=150)
    last_name = forms.CharField(required=False, max_length=150, help_text="Your name goes on what you sign.")
    email = forms.EmailField(
        label="Email address", required=False, max_length=254, help_text="For notices, and to reset your password."
    )
    field_order = ["first_name", "last_name", "email", "password"]


class NewPasswordForm(PasswordChangeForm):
    def __init__(self, request: HttpRequest, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self._request = request

    def clean_old_password(self) -> str:
        return _checked_password(self._request, self.cleaned_data["old_password"])

    def clean_new_password1(self) -> str:
        password: str = self.cleaned_data["new_password1"]
        if password == self.cleaned_data.get("old_password"):
            raise forms.ValidationError("Choose a password that differs from the old one.")
        return password


class CodeForm(forms.Form):
    code = forms.CharField(
        max_length=40,
        widget=forms.TextInput(
            {"autocomplete": "one-time-code", "autocapitalize": "none", "spellcheck": "false", "autofocus": True}
        ),
    )

    def clean_code(self) -> str:
        """Remove the space that apps show in a code, and the hyphen of a recovery code."""
        return re.sub(r"[\s-]", "", self.cleaned_data["code"]).lower()


class ResetForm(forms.Form):
    email = forms.CharField(
        label="Username or email address",
        max_length=254,
        widget=forms.TextInput({"autocomplete": "username", "autocapitalize": "none", "autofocus": True}),
    )
