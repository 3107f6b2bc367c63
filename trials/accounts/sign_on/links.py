"""Which account a person at the provider signs in to. Each change goes on the sign-in trail."""

import secrets

from django.contrib.auth.models import User
from django.db import IntegrityError, transaction
from django.utils.text import slugify

from trials.accounts import credentials, custody, mail
from trials.accounts.sign_on import emergency
from trials.accounts.sign_on.provider import Person, configured
from trials.actions.people.members import create_user, note_account_change
from trials.errors import Refusal
from trials.models import Identity


def account_of(person: Person) -> User | None:
    identity = Identity.objects.filter(issuer=configured().issuer, subject=person.subject).first()
    return identity.user if identity else None


def link(user: User, person: Person) -> None:
    """Call it only for the account's owner, who has just given their password and signed in at the provider."""
    issuer = configured().issuer
    try:
        with transaction.atomic():
            made = Identity.objects.create(user=user, issuer=issuer, subject=person.subject, known_as=person.known_as)
            note_account_change(user.username, user.username, f"linked to {made}")
            mail.tell_of_change(user, f"linked to {made}")
            # If they become an investigator later, a long-forgotten password must not pass for their emergency one.
            if not emergency.may_break_codes(user):
                user.set_unusable_password()
                user.save(update_fields=["password"])
    except IntegrityError:
        taken = account_of(person) or user
        raise Refusal(f"The account {taken} is linked already. Whoever runs this server can unlink it.") from None


@transaction.atomic
def create_account(person: Person, *, first_name: str, last_name: str, email: str) -> User:
    """The account has no role and no password."""
    username = _new_username(person)
    user = create_user(username, username, password=None)
    link(user, person)
    credentials.set_name(user, first_name, last_name, username)
    credentials.set_email(user, email, username)
    return user


@transaction.atomic
def unlink(user: User, actor: str, reason: str) -> None:
    """The password goes too, which ends the sign-ins and API tokens of whoever held the account."""
    identity = Identity.objects.filter(user=user).first()
    if identity is None:
        raise Refusal(f"{user.username} is not linked to single sign-on.")
    identity.delete()
    note_account_change(actor, user.username, f"unlinked from {identity}" + (f". Reason: {reason}" if reason else ""))
    user.set_unusable_password()
    user.save(update_fields=["password"])
    custody.note_password(user, actor, "password removed")
    mail.tell_of_change(user, f"unlinked from {identity} by {actor}")


def _new_username(person: Person) -> str:
    """Roles are given by username. With a random ending, nobody can take a name that a designer would expect."""
    stem = slugify(person.known_as.partition("@")[0].replace(".", "-"))[:30] or "user"
    while User.objects.filter(username__iexact=(username := f"{stem}-{secrets.randbelow(9000) + 1000}")).exists():
        pass
    return username
