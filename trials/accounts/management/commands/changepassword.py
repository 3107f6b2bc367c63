import sys
from getpass import getpass
from typing import Any

from django.core.management.base import CommandError
from django.db import transaction

from trials.access import shell_actor
from trials.accounts import lockout, mail
from trials.accounts.management.base import AccountCommand
from trials.actions.people.members import set_password
from trials.models import Identity


class Command(AccountCommand):
    help = "Sets a user's password, from the keyboard or the first line of standard input, and lifts any lockout."

    def handle(self, *args: Any, **options: Any) -> None:
        user, actor = self.account(options["user"]), shell_actor()
        password = _ask_twice() if sys.stdin.isatty() else sys.stdin.readline().rstrip("\r\n")
        with transaction.atomic():
            set_password(user, password, actor)
            lockout.lift(user, actor)
            mail.tell_of_change(user, f"password set by {actor}")
        self.stdout.write(f"The password of {user} has been set.")
        if identity := Identity.of(user):
            self.stdout.write(f"It serves only for a code break: the account signs in as {identity}.")
            self.stdout.write(f"To end that: unlink_sign_on {user}")


def _ask_twice() -> str:
    password = getpass("New password: ")
    if password != getpass("Again: "):
        raise CommandError("The two passwords differ, so nothing was changed.")
    return password
