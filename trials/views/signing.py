"""Pages that ask for a reason, and for the password that signs it."""

from collections.abc import Callable
from typing import Any, TypeVar

from django import forms
from django.http import HttpRequest, HttpResponse, HttpResponseBase

from trials.access import Access
from trials.accounts.forms import PasswordForm, RequestForm
from trials.actions.approval.signatures import Signer
from trials.errors import Refusal
from trials.tables import TableError
from trials.views.common import page

Response = TypeVar("Response", bound=HttpResponseBase)


class ReasonForm(RequestForm):
    reason = forms.CharField(max_length=500, help_text="Kept in the audit trail for good: name no participant or arm.")


class SwitchForm(ReasonForm):
    """Turns a flag on or off: whichever the page offered when it was opened, even if a colleague has done it since."""

    def __init__(self, request: HttpRequest, flag: str, *, is_on: bool) -> None:
        super().__init__(request, initial={flag: not is_on})
        self.fields[flag] = forms.BooleanField(required=False, widget=forms.HiddenInput)
        self.turns_on = bool(self.fields[flag].to_python(self[flag].value()))


class SignedForm(PasswordForm, ReasonForm):
    def __init__(self, request: HttpRequest, *args: Any, **kwargs: Any) -> None:
        super().__init__(request, *args, **kwargs)
        self.fields["password"].help_text = "It is your signature, as binding as a written one."

    def signer(self, access: Access) -> Signer:
        assert self.is_valid()
        assert self.identified_by
        return Signer.of(self.request.user, access.project, self.identified_by).about(access.randomization)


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
