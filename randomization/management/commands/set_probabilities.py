from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser
from django.db import transaction

from randomization.management.base import RandomizationCommand
from randomization.models import Randomization
from randomization.simple import setting
from trials.actions.approval import proposals
from trials.management.base import add_encoding_option
from trials.tables import read_file


class Command(RandomizationCommand):
    help = "Sets new chances for simple randomization, once a second person approves."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("file", type=Path, help="a column for each stratum field, then one for each arm")
        parser.add_argument("--by", required=True, metavar="USER", help="a statistician")
        parser.add_argument("--approved-by", metavar="USER", help="without it, the request waits in the web app")
        parser.add_argument("--reason", required=True, help="kept in the audit trail, for statisticians alone")
        add_encoding_option(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        randomization, path = Randomization.of(self.access(options)), options["file"]
        project, data = randomization.project, read_file(path)
        signer = self.signer(project, options["by"]).about(randomization.name)
        with transaction.atomic():
            proposal = setting.propose(signer, data, path.name, reason=options["reason"], encoding=options["encoding"])
            if options["approved_by"]:
                proposals.approve(self.signer(project, options["approved_by"]), proposal)
        if proposal.is_open:
            self.stdout.write(f"The chances are not in force yet. They wait for approval, as {proposal}.")
        else:
            self.stdout.write(f"Table {randomization.chance_tables.count()} of chances is in force.")
