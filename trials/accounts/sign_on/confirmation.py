"""A fresh sign-in at the provider, in place of the password that a form asks for.

The form's answers and files are held while the person is away. When they are back, their browser posts a ticket to the
form's own address, and the view gets the held answers in its place. So the sign-in confirms those answers alone, and
once. If it failed, the view shows the form again as it was typed.
"""

import json
from dataclasses import dataclass

from django.contrib.auth.models import User
from django.core import signing
from django.core.files.uploadedfile import SimpleUploadedFile
from django.http import HttpRequest, HttpResponse, QueryDict
from django.shortcuts import render
from django.utils import timezone

from trials import held_uploads
from trials.accounts.sign_on import provider
from trials.errors import Refusal
from trials.models import Identity

TICKET = "sign_on_ticket"
SECONDS_TO_USE_A_TICKET = 120
# No form's field has a space in its name.
_ANSWERS = "typed answers"


@dataclass(frozen=True)
class Outcome:
    how: str = ""
    """How the person was identified, in the words that the audit trail keeps."""
    problem: str = ""


class LeaveForProvider(Exception):
    """Raised by a form that lacks only the fresh sign-in. The middleware answers it."""

    def __init__(self, address: str) -> None:
        self.address = address


def ask(request: HttpRequest, user: User) -> LeaveForProvider:
    """Hold what was posted, and begin the trip. Refuses if the provider does not answer."""
    answers = {name: values for name, values in request.POST.lists() if "password" not in name}
    files = {_ANSWERS: ("", json.dumps(answers).encode())}
    for field, (*_, file) in request.FILES.lists():
        file.seek(0)
        files[field] = (file.name or "", file.read())
    errand = {"purpose": "confirm", "path": request.get_full_path(), "held": held_uploads.hold(user, files)}
    try:
        return LeaveForProvider(provider.begin(request, errand))
    except Refusal:
        held_uploads.discard(user, errand["held"])
        raise


def outcome_for(user: User, person: provider.Person) -> Outcome:
    identity = Identity.of(user)
    if identity is None or identity.subject != person.subject:
        return Outcome(problem=f"Somebody other than {user.username} signed in at {provider.configured().name}.")
    return Outcome(how=f"a fresh sign-in at {identity.issuer}, as subject {identity.subject}")


def send_back(request: HttpRequest, errand: provider.Errand, outcome: Outcome) -> HttpResponse:
    """The page that posts the ticket."""
    path, now = errand["path"], timezone.now().timestamp()
    ticket = _signer(path).sign_object([errand["held"], now, outcome.how, outcome.problem])
    return render(request, "accounts/from_provider.html", {"action": path, "name": TICKET, "ticket": ticket})


def redeem(request: HttpRequest, user: User) -> bool:
    """Put the held answers in place of the posted ticket. False if it is spent, or is for another page or person."""
    try:
        token, issued_at, how, problem = _signer(request.get_full_path()).unsign_object(request.POST[TICKET])
    except signing.BadSignature:
        return False
    files = dict(held_uploads.take(user, token))
    if not files:
        return False
    answers = QueryDict(mutable=True)
    for name, values in json.loads(files.pop(_ANSWERS)[1]).items():
        answers.setlist(name, values)
    request.POST = answers  # type: ignore[assignment]
    request.FILES.clear()
    request.FILES.update({field: SimpleUploadedFile(name, data) for field, (name, data) in files.items()})
    is_late = timezone.now().timestamp() - issued_at > SECONDS_TO_USE_A_TICKET
    outcome = Outcome(problem="That sign-in has lapsed.") if is_late else Outcome(how, problem)
    request.confirmation = outcome  # type: ignore[attr-defined]
    return True


def outcome_of(request: HttpRequest) -> Outcome | None:
    """None unless the request's answers have just come back from a trip."""
    return getattr(request, "confirmation", None)


def _signer(path: str) -> signing.Signer:
    return signing.Signer(salt=f"{__name__} {path}")
