"""Pages that ask for a reason, and for the password that signs it."""

from collections.abc import Callable
from typing import Any, TypeVar

from django import forms
from django.contrib.auth import authenticate
from django.contrib.auth.models import User
from django.http import HttpRequest, HttpResponse, HttpResponseBase

from trials.access import Access
from trials.actions.approval.signatures import BY_PASSWORD, Signer
from trials.errors import Refusal
from trials.tables import TableError
from trials.views.common import page

Response = TypeVar("Response", bound=HttpResponseBase)


class ReasonForm(forms.Form):
    reason = forms.CharField(max_length=500, help_text="Kept in the audit trail for good: name no participant or arm.")

    def __init__(self, request: HttpRequest, *args: Any, **kwargs: Any) -> None:
        super().__init__(request.POST if request.method == "POST" else None, *args, **kwargs)
        self.request = request


class SignedForm(ReasonForm):
    """A wrong password counts toward the lockout, as at sign-in."""

    password = forms.CharField(
        label="Your password",
        strip=False,
        widget=forms.PasswordInput({"autocomplete": "current-password"}),
        help_text="It is your signature, as binding as a written one.",
    )

    def clean_password(self) -> None:
        username = self.request.user.get_username()
        if authenticate(self.request, username=username, password=self.cleaned_data["password"]) is None:
            raise forms.ValidationError("That is not your password, so nothing was done.")

    def signer(self, access: Access) -> Signer:
        assert self.is_valid()
        assert isinstance(self.request.user, User)
        return Signer.of(self.request.user, access.project, BY_PASSWORD).about(access.randomization)


def form_page(
    request: HttpRequest,
    access: Access,
    form: forms.Form,
    act: Callable[[], Response],
    template: str = "trials/ask.html",
    *,
    check: Callable[[], object] = lambda: None,
    **context: Any,
) -> Response | HttpResponse:
    """Acts once the form is valid. A refusal is shown above what was typed.

    `check` raises a refusal that nothing typed could overcome. That is shown in place of the form.
    """
    try:
        check()
    except Refusal as refusal:
        return page(request, access, "trials/ask.html", refusal=refusal, is_closed=True, **context)
    if form.is_valid() and not context.get("obstacles"):
        try:
            return act()
        except Refusal as refusal:
            context["refusal"] = refusal
        except TableError as error:
            context["refusal"] = Refusal(str(error))
    return page(request, access, template, form=form, **context)
