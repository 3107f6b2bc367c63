from typing import Any

from django.core.management.base import CommandError, CommandParser
from django.db import transaction

from randomization.allocation.method import method_of
from randomization.design import amendments
from randomization.design.freezing import review
from randomization.management.base import RandomizationCommand
from randomization.models import Randomization
from trials.actions.approval import proposals


class Command(RandomizationCommand):
    help = "Puts a live trial's draft design in force, as an amendment. Change the draft first, with import_project."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--by", required=True, metavar="USER", help="a designer or statistician")
        parser.add_argument("--approved-by", metavar="USER", help="without it, the request waits in the web app")
        parser.add_argument("--reason", required=True, help="kept in the audit trail")
        parser.add_argument("--counts", choices=["restart", "carry-on"], help="needed for minimization")

    def handle(self, *args: Any, **options: Any) -> None:
        randomization = Randomization.of(self.access(options))
        project, found = randomization.project, review(randomization)
        signer = self.signer(project, options["by"]).about(randomization.name)
        if found.draft and found.in_force and method_of(found.draft).keeps_counts and not options["counts"]:
            raise CommandError("Say whether minimization's counts restart: --counts restart, or --counts carry-on.")
        with transaction.atomic():
            restart = options["counts"] == "restart"
            proposal = amendments.propose(signer, restart_counts=restart, reason=options["reason"])
            if options["approved_by"]:
                proposals.approve(self.signer(project, options["approved_by"]), proposal)
        for heading, lines in proposal.summary.items():
            self.stdout.write("\n  ".join([f"{heading}:", *lines]))
        version = randomization.version()
        in_force = f"Version {version.number} is in force." if version else "No version is in force yet."
        self.stdout.write(
            f"{in_force} The amendment waits for approval, as {proposal}." if proposal.is_open else in_force
        )
