"""Changes to an account's name, email and password, each with its entry on the sign-in trail."""

from django.contrib.auth.models import User
from django.db import transaction

from trials.accounts import custody, mail
from trials.actions.people.members import note_account_change


def set_name(user: User, first_name: str, last_name: str, actor: str) -> None:
    """Change the name that appears on the user's signatures."""
    if (first_name, last_name) == (user.first_name, user.last_name):
        return
    old = user.get_full_name()
    with transaction.atomic():
        custody.require_right_to_change(user, actor)
        user.first_name, user.last_name = first_name, last_name
        user.save(update_fields=["first_name", "last_name"])
        change = f"name changed from {old or 'none'} to {user.get_full_name() or 'none'}"
        note_account_change(actor, user.username, change)
        mail.tell_of_change(user, f"{change} by {actor}")


def set_full_name(user: User, name: str, actor: str) -> None:
    first_name, _, last_name = " ".join(name.split()).rpartition(" ")
    set_name(user, first_name, last_name, actor)


def set_email(user: User, address: str, actor: str) -> None:
    """Change the email address. Setting the same address again records that the actor has confirmed it."""
    old = user.email
    change = f"email changed from {old or 'none'} to {address or 'none'}" if address != old else "email confirmed"
    with transaction.atomic():
        custody.require_right_to_change(user, actor)
        user.email = address
        user.save(update_fields=["email"])
        custody.note(user, actor, "email", change)
        if address != old:
            mail.tell_of_change(user, f"{change} by {actor}", address=old)


def save_own_password(user: User, change: str) -> None:
    """Stores the password that a form has checked and put on `user`."""
    with transaction.atomic():
        user.save(update_fields=["password"])
        custody.note_password(user, user.username, change)
        mail.tell_of_change(user, change)
