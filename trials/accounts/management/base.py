from typing import Any

from django.contrib.auth.models import User
from django.core.management.base import CommandError, CommandParser

from trials import mail
from trials.management.base import Command
from trials.store.versions import require_current


class AccountCommand(Command):
    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("user", help="the account's username")

    def execute(self, *args: Any, **options: Any) -> Any:
        with mail.sent_on_leaving():
            return super().execute(*args, **options)

    def account(self, username: str) -> User:
        require_current()
        user = User.objects.filter(username=username).first()
        if user is None:
            raise CommandError(f'There is no user "{username}".')
        return user
