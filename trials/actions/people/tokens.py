"""API tokens. A token is worth as much as the sign-in that got it, and no more."""

import hashlib
import secrets

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied

from trials.access import Access
from trials.accounts import custody, second_factor
from trials.audit import chain
from trials.database import writing
from trials.errors import Refusal
from trials.extensions import AuditKind
from trials.models import ApiToken, Project

ISSUED, REVOKED = "token_issued", "token_revoked"
MOST_PER_MEMBER = 20
_WITH_OWNERS = ApiToken.objects.select_related("user", "project__current_run").order_by()


def issue(project: Project, user: User, actor: str, purpose: str = "") -> str:
    """Returns the token, which is stored nowhere. REDCap's clients insist on 32 hexadecimal capitals."""
    secret, device = secrets.token_hex(16).upper(), _device_of(user)
    with writing(project) as locked:
        if locked.require_second_factor and not device:
            raise Refusal(f"{locked} requires a second factor, so {user} must set one up before getting a token.")
        if locked.api_tokens.filter(user=user).count() >= MOST_PER_MEMBER:
            raise Refusal(f"{user} already has {MOST_PER_MEMBER} tokens for this project. Revoke one first.")
        token = ApiToken.objects.create(
            project=locked, user=user, purpose=purpose, digest=_digest(secret), issued_by=actor, second_factor=device
        )
        chain.append(locked, actor, [_audit_event(ISSUED, token)])
    return secret


def revoke(project: Project, user: User, actor: str, token_id: int | None = None) -> int:
    """That token of the user's, or all of them. Returns how many there were."""
    with writing(project) as locked:
        tokens = locked.api_tokens.filter(user=user)
        tokens = tokens if token_id is None else tokens.filter(pk=token_id)
        chain.append(locked, actor, [_audit_event(REVOKED, token) for token in tokens])
        return tokens.delete()[0]


def access_of(secret: str) -> Access:
    """With the owner's roles as they are now."""
    token = next(iter(_WITH_OWNERS.filter(digest=_digest(secret))), None)
    if token is None:
        raise PermissionDenied("The token is missing, is wrong, or has been revoked.")
    if why := why_lapsed(token):
        raise PermissionDenied(f"{why} Make a new token.")
    access = Access.of(token.user, token.project)
    if not access.grants:
        raise PermissionDenied("The token's owner is no longer an active member of the project.")
    return access


def why_lapsed(token: ApiToken) -> str:
    user = token.user
    if token.project.require_second_factor and not (token.second_factor and token.second_factor == _device_of(user)):
        return "The project requires a second factor, and the token was not made under its owner's present one."
    # Otherwise whoever once knew the password would keep the account, with any role that it gains later.
    if token.issued_by == user.username and custody.history(user, "password").filter(at__gt=token.created_at).exists():
        return "The password of the token's owner has changed since it was made."
    return ""


def _device_of(user: User) -> str:
    app = second_factor.app_of(user)
    return app.persistent_id if app else ""


def _digest(secret: str) -> str:
    """128 random bits need neither a salt nor a slow hash."""
    return hashlib.sha256(secret.strip().upper().encode()).hexdigest()


def _audit_event(kind: str, token: ApiToken) -> chain.AuditEvent:
    return chain.AuditEvent(kind, {"token": token.pk, "user": token.user.username, "purpose": token.purpose})


def _described(details: dict[str, str]) -> list[str]:
    return [f"Token {details['token']} of {details['user']}: {details['purpose']}".rstrip(": ")]


AUDIT_KINDS = {ISSUED: AuditKind("API token made", _described), REVOKED: AuditKind("API token revoked", _described)}
