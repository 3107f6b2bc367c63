"""What every request of a linked account must pass."""

from collections.abc import Callable
from typing import Any

from django.conf import settings
from django.contrib import messages
from django.contrib.auth import logout
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils.deprecation import MiddlewareMixin

from trials.accounts.sign_on import confirmation, emergency, provider
from trials.audit.sign_ins import SIGNED_IN_BY, THROUGH_PROVIDER
from trials.models import Identity


class SignOnMiddleware(MiddlewareMixin):
    def process_view(self, request: Any, view: Callable[..., Any], *_: Any) -> HttpResponse | None:
        user, how = request.user, request.session.get(SIGNED_IN_BY)
        # A server without single sign-on spends no query on those who signed in by an ordinary password.
        if not (identity := (settings.OIDC or how) and Identity.of(user)):
            return None
        request.is_emergency = not (how == THROUGH_PROVIDER and identity.is_usable)
        if not getattr(view, "login_required", True):
            return None
        if request.is_emergency and not emergency.has_password(user):
            logout(request)
            messages.info(request, f"You were signed out. {provider.how_to_sign_in(identity)}")
            return redirect("sign_in")
        if not getattr(view, "is_open_in_emergency", False):
            if request.is_emergency:
                return emergency.turn_away(request)
            if request.resolver_match.url_name != "emergency_password" and _must_choose_password(request):
                return redirect("emergency_password")
        if confirmation.TICKET in request.POST and not confirmation.redeem(request, user):
            messages.info(request, "That was sent already, or has lapsed. Nothing more was done.")
            return redirect(request.get_full_path())
        return None

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        return provider.leave_for(request, error.address) if isinstance(error, confirmation.LeaveForProvider) else None


def _must_choose_password(request: Any) -> bool:
    """A form that was being filled in when the role was given is still saved."""
    return request.method != "POST" and emergency.lacks_password(request.user)
