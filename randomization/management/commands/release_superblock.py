from typing import Any

from django.core.management.base import CommandError, CommandParser

from randomization.lists import holds
from randomization.management.base import RandomizationCommand
from randomization.models import Randomization


class Command(RandomizationCommand):
    help = "Lets a list go on into the superblock at which it is held."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("superblock", type=int)
        parser.add_argument("--list", default="", metavar="TITLE", help="if several are waiting")
        parser.add_argument("--reason", required=True)

    def handle(self, *args: Any, **options: Any) -> None:
        access = self.access(options)
        waiting = holds.waiting(Randomization.of(access))
        titles = [options["list"]] if options["list"] else [each.title for each, _ in waiting]
        if len(titles) != 1:
            raise CommandError(f"Name one with --list: {'; '.join(titles)}." if titles else "No list is waiting.")
        holds.release(access, titles[0], options["superblock"], reason=options["reason"])
        self.confirm(f"Superblock {options['superblock']} of {titles[0]} is released.")
