from typing import Any

from django.core.management.base import CommandParser

from trials.access import shell_actor
from trials.accounts.management.base import AccountCommand
from trials.accounts.sign_on import links


class Command(AccountCommand):
    help = "Unlinks a user from single sign-on, removes their password, and signs them out everywhere."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--reason", default="", help="for the sign-in trail")

    def handle(self, *args: Any, **options: Any) -> None:
        user = self.account(options["user"])
        links.unlink(user, shell_actor(), options["reason"])
        self.stdout.write(f"{user} is unlinked, and cannot sign in until given a password: changepassword {user}")
