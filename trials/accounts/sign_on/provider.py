"""The trip to the provider and back. authlib does the protocol: code flow, PKCE, state, nonce and the ID token.

Every trip asks the person to sign in afresh. On a shared ward computer, the provider's own session would otherwise
undo signing out and the idle timeout.
"""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from django.conf import settings
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.urls import reverse
from django.utils import timezone

from trials.config.env import OidcProvider, is_private_channel
from trials.errors import Refusal
from trials.models import Identity

TIMEOUT_SECONDS = 4
# Half of the web server's threads, so that a provider that hangs leaves the others free for a code break.
MOST_CALLS_AT_ONCE = 4
_calls = threading.BoundedSemaphore(MOST_CALLS_AT_ONCE)
_CLOCK_SKEW_SECONDS = 60
_ROUNDING_SECONDS = 2
_LONGEST_SUBJECT = 255
logger = logging.getLogger(__name__)

Errand = dict[str, Any]
"""Why somebody was sent to the provider. It waits in their session, under the trip's state."""


@dataclass(frozen=True)
class Person:
    """Whom the provider vouched for. Only the subject identifies them: people can often edit the rest."""

    subject: str
    known_as: str
    first_name: str
    last_name: str
    email: str


def configured() -> OidcProvider:
    """For code that is reached only when single sign-on is on."""
    assert settings.OIDC
    return settings.OIDC


def context(request: HttpRequest) -> dict[str, str]:
    return {"provider_name": configured().name if settings.OIDC else ""}


def how_to_sign_in(identity: Identity) -> str:
    if identity.is_usable:
        return f"This account signs in through {configured().name}."
    return "This account is linked to a provider that the server no longer uses. Ask whoever runs it to unlink you."


def begin(request: HttpRequest, errand: Errand) -> str:
    """Return the address to send the browser to. Refuses if the provider does not answer."""
    client, return_to = _client(), request.build_absolute_uri(reverse("sign_on_return"))
    with _calling(client):
        trip = client.create_authorization_url(return_to, prompt="login", max_age="0")
    errand = errand | {"began_at": timezone.now().timestamp()}
    client.save_authorize_data(request, redirect_uri=return_to, errand=errand, **trip)
    return str(trip["url"])


def leave_for(request: HttpRequest, address: str) -> HttpResponse:
    """A page that moves on by itself. The content security policy stops a form's redirect to any other site."""
    response = render(request, "accounts/to_provider.html", {"address": address})
    response["Refresh"] = f"0; url={address}"
    response["Cache-Control"] = "no-store"
    return response


def errand_of(request: HttpRequest) -> Errand | None:
    """None unless this browser began the trip that it says it is back from, and has not finished it already."""
    trip = settings.OIDC and _client().framework.get_state_data(request.session, request.GET.get("state"))
    return dict(trip["errand"]) if trip else None


def finish(request: HttpRequest, errand: Errand) -> Person:
    client = _client()
    try:
        if "error" in request.GET:
            raise Refusal(f"The sign-in at {configured().name} was canceled or refused.")
        with _calling(client):
            claims = client.authorize_access_token(request, leeway=_CLOCK_SKEW_SECONDS)["userinfo"]
    finally:
        client.framework.clear_state_data(request.session, request.GET["state"])
    _require_fresh(claims, errand["began_at"])
    subject = claims["sub"]
    if not (isinstance(subject, str) and subject.isprintable() and 0 < len(subject) <= _LONGEST_SUBJECT):
        raise _unusable("its subject is not a short line of text")
    email = _text(claims, "email") if claims.get("email_verified") is True else ""
    known_as = _text(claims, "preferred_username") or email or _text(claims, "name") or subject
    return Person(subject, known_as, _text(claims, "given_name"), _text(claims, "family_name"), email)


def _client() -> Any:
    """A new one reads the provider's description and keys again, so nobody is sent to a provider that is down."""
    from authlib.integrations.django_client import OAuth  # Slow to import, and most commands never need it.

    oidc = configured()
    return OAuth().register(
        "provider",
        client_id=oidc.client_id,
        client_secret=oidc.client_secret,
        issuer=oidc.issuer,
        server_metadata_url=f"{oidc.issuer.rstrip('/')}/.well-known/openid-configuration",
        client_kwargs={
            "scope": "openid profile email",
            "code_challenge_method": "S256",
            "default_timeout": TIMEOUT_SECONDS,
        },
    )


@contextmanager
def _calling(client: Any) -> Iterator[None]:
    """Turn whatever goes wrong between this server and the provider into a refusal."""
    from authlib.common.errors import AuthlibBaseError
    from joserfc.errors import JoseError
    from requests import RequestException

    silent = Refusal(f"There is no answer from {configured().name}. Try again in a moment.")
    if not _calls.acquire(blocking=False):
        raise silent
    try:
        described = client.load_server_metadata()
        for name in ("authorization_endpoint", "token_endpoint", "jwks_uri"):
            if not is_private_channel(described[name]):
                raise _unusable(f"its {name} does not use https")
        yield
    except RequestException as error:
        logger.warning("The single sign-on provider did not answer: %s", error)
        raise silent from error
    except (AuthlibBaseError, JoseError) as error:
        raise _unusable(f"{error.error}: {error.description}") from error
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise _unusable("it is not what OpenID Connect describes") from error
    finally:
        _calls.release()


def _require_fresh(claims: dict[str, Any], began_at: float) -> None:
    """Refuse a sign-in from before the trip began, by the provider's clock or by ours. Either may be a little off."""
    signed_in_at, trip_seconds = claims.get("auth_time"), timezone.now().timestamp() - began_at
    if not isinstance(signed_in_at, int | float):
        raise _unusable("it has no auth_time, to say when the person signed in")
    earliest = max(claims["iat"] - trip_seconds - _ROUNDING_SECONDS, began_at - _CLOCK_SKEW_SECONDS)
    if not signed_in_at >= earliest:
        raise _unusable("its auth_time is of an earlier sign-in, and a fresh one was asked for")


def _unusable(why: str) -> Refusal:
    logger.warning("The single sign-on provider's answer was refused: %r", why[:300])
    return Refusal(f"The answer from {configured().name} was not accepted. This server's log says why.")


def _text(claims: dict[str, Any], name: str) -> str:
    value = claims.get(name)
    return value.strip()[:150] if isinstance(value, str) and value.isprintable() else ""
