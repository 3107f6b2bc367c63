import re
from typing import Any

from django import forms
from django.contrib.auth import authenticate
from django.contrib.auth.forms import PasswordChangeForm
from django.http import HttpRequest
from django.utils.html import format_html
from django.utils.safestring import SafeString

from trials.accounts.sign_on import confirmation, emergency, provider
from trials.actions.approval.signatures import BY_PASSWORD
from trials.errors import Refusal
from trials.models import Identity

_WITHOUT_THE_PROVIDER = (
    "If you cannot wait, use your emergency password. To get a new one, sign out and choose “Forgotten your password?”"
)


def _checked_password(request: HttpRequest, password: str) -> str:
    """Check the password through `authenticate`, so that guesses at an unattended screen count toward a lockout."""
    if authenticate(request, username=request.user.get_username(), password=password) is None:
        raise forms.ValidationError("That is not your password, so nothing was done.")
    return password


class RequestForm(forms.Form):
    """Bound to what the request posted, if it is a post."""

    def __init__(self, request: Any, *args: Any, **kwargs: Any) -> None:
        super().__init__(request.POST if request.method == "POST" else None, *args, **kwargs)
        self.request = request


class _ProviderNote(forms.Widget):
    """Stands where a linked account would have typed its password."""

    def render(self, *args: Any, **kwargs: Any) -> SafeString:
        return format_html(
            '<p class="mb-0">Next you sign in at {} again, and come back here.</p>', provider.configured().name
        )

    def value_from_datadict(self, *args: Any) -> str:
        return ""

    def id_for_label(self, id_: str) -> str:
        return ""


class PasswordForm(RequestForm):
    """The one way in which a page makes sure who is at the screen. Once it is valid, `identified_by` says how.

    A linked account signs in at the provider again instead. Validating its form then leaves the view, by
    `LeaveForProvider`, and the view runs a second time when the person is back.
    """

    password = forms.CharField(
        label="Your password", strip=False, widget=forms.PasswordInput({"autocomplete": "current-password"})
    )

    def __init__(self, request: HttpRequest, *args: Any, for_emergency: bool = False, **kwargs: Any) -> None:
        """A form that is `for_emergency` takes a linked account's emergency password too."""
        super().__init__(request, *args, **kwargs)
        self.identified_by, self._for_emergency = "", for_emergency
        if Identity.of(request.user):
            field = self.fields["password"]
            field.required = emergency.is_emergency(request)
            if not (for_emergency and emergency.has_password(self.request.user)):
                field.label, field.widget, field.required = "Confirm that it is you", _ProviderNote(), False
            elif field.required:
                field.label = "Your emergency password"
            else:
                field.label = f"Your emergency password, or leave this empty to sign at {provider.configured().name}"

    def clean_password(self) -> None:
        if password := self.cleaned_data["password"]:
            _checked_password(self.request, password)
            self.identified_by = BY_PASSWORD

    def full_clean(self) -> None:
        """The provider is asked last, so that nobody makes the trip for a form that has a mistake in it."""
        super().full_clean()
        if not self.is_bound or self.errors or self.identified_by or "password" not in self.fields:
            return
        try:
            self.identified_by = self._identified_by_provider()
        except Refusal as refusal:
            self.add_error(None, f"{refusal} {_WITHOUT_THE_PROVIDER}" if self._for_emergency else str(refusal))

    def _identified_by_provider(self) -> str:
        outcome = confirmation.outcome_of(self.request)
        if outcome is None:
            raise confirmation.ask(self.request, self.request.user)
        if outcome.problem:
            raise Refusal(outcome.problem)
        return outcome.how


class DetailsForm(PasswordForm):
    first_name = forms.CharField(required=False, max_length=150)
    last_name = forms.CharField(required=False, max_length=150, help_text="Your name goes on what you sign.")
    email = forms.EmailField(
        label="Email address", required=False, max_length=254, help_text="For notices, and to reset your password."
    )
    field_order = ["first_name", "last_name", "email", "password"]


class NewcomerForm(forms.Form):
    first_name = forms.CharField(required=False, max_length=150)
    last_name = forms.CharField(max_length=150, help_text="Your name goes on what you sign.")
    email = forms.EmailField(label="Email address", max_length=254, help_text="For notices.")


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
