"""Accounts and their roles."""

import secrets
from collections.abc import Sequence

from django.contrib.auth.models import User
from django.contrib.auth.password_validation import validate_password
from django.core.exceptions import ValidationError

from trials.accounts import custody
from trials.actions.set_up.configuration import configuring
from trials.audit import chain
from trials.audit.kinds import Kind
from trials.errors import Refusal
from trials.models import Member, Project, Site


def generate_password() -> str:
    """Make a password of about 79 bits, without the characters that get misread."""
    return "-".join("".join(secrets.choice("abcdefghjkmnpqrstuvwxyz23456789") for _ in range(4)) for _ in range(4))


def note_account_change(actor: str, username: str, change: str) -> None:
    chain.note_account(actor, chain.AuditEvent(Kind.ACCOUNT_CHANGED, {"user": username, "change": change}))


def set_password(user: User, password: str, actor: str) -> None:
    custody.require_right_to_change(user, actor)
    try:
        validate_password(password, user)
    except ValidationError as error:
        raise Refusal("The password is too weak.", error.messages) from error
    user.set_password(password)
    user.save(update_fields=["password"])
    custody.note_password(user, actor, "password set")


def create_user(username: str, actor: str, *, password: str | None, superuser: bool = False) -> User:
    """With no password the account cannot sign in until it is given one. Call it inside a transaction."""
    user = User(username=username, is_superuser=superuser, is_staff=superuser)
    user.set_unusable_password()
    try:
        user.full_clean()
    except ValidationError as error:
        raise Refusal(f'"{username}" cannot be a username.', error.messages) from error
    if twin := User.objects.filter(username__iexact=user.username).first():
        raise Refusal(f'There is already a user "{twin.username}", which differs only in letter case.')
    user.save()
    note_account_change(actor, user.username, "created as a superuser" if superuser else "created")
    if password is not None:
        set_password(user, password, actor)
    return user


def find_or_create_user(username: str, actor: str, *, password: str | None) -> User:
    """A password, if one is given, replaces that of an existing account."""
    user = User.objects.filter(username=username).first()
    if user is None:
        return create_user(username, actor, password=password)
    if password is not None:
        set_password(user, password, actor)
    return user


def add_member(
    project: Project, actor: str, *, username: str, role: str, sites: Sequence[Site] = (), password: str | None = None
) -> Member:
    """Gives the role at these sites, or at all if none is named, in place of any earlier sites for that role."""
    with configuring(project, actor):
        user = find_or_create_user(username, actor, password=password)
        member, _ = project.members.update_or_create(user=user, role=role, defaults={"all_sites": not sites})
        member.sites.set(sites)
    return member
