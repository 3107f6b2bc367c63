"""What import_project and import_dictionary share."""

from collections.abc import Callable
from typing import Any

from django.core.management.base import CommandError, CommandParser
from django.db import transaction

from trials.access import shell_actor
from trials.actions.approval import proposals
from trials.actions.set_up import relabeling
from trials.actions.set_up.consequences import NeedsSecondPerson, ReplacesResults
from trials.actions.set_up.import_dictionary import NotApproved, Review
from trials.management.base import ProjectCommand, add_encoding_option
from trials.models import Project
from trials.roles import Permission
from trials.store.versions import require_current

_HOW_TO_REPLACE = "To replace them, add --replace-results. The audit trail keeps the old results."
_HOW_TO_ASK = "To ask for it, add --by USER and --reason. Add --approved-by USER, or have it approved in the web app."


class SetUpImportCommand(ProjectCommand):
    def add_arguments(self, parser: CommandParser) -> None:
        add = parser.add_argument
        add_encoding_option(parser)
        add("--check-only", action="store_true", help="show the differences, and store nothing")
        add("--replace-results", action="store_true", help="let changed formulas replace or blank stored results")
        add("--by", metavar="USER", help="the designer who asks for a change to what live records mean")
        add("--reason", default="", help="for such a change; kept in the audit trail")
        add("--approved-by", metavar="USER", help="without it, such a request waits in the web app")

    def run_import(self, run: Callable[..., tuple[Project, list[str]]], options: dict[str, Any]) -> None:
        """Calls `run` with the keywords that both kinds of import take, and reports the outcome."""

        def approve(review: Review) -> bool:
            self._show(review)
            return not options["check_only"]

        require_current()
        try:
            project, _ = run(
                actor=shell_actor(),
                approve=approve,
                replace_results=options["replace_results"],
                encoding=options["encoding"],
            )
        except NotApproved as stopped:
            found = stopped.review.consequences
            if found.results:
                self.warn([_HOW_TO_REPLACE])
            if found.meanings:
                self.warn([f"It takes a reason and a second person. {_HOW_TO_ASK}"])
            self.stdout.write("It can be imported. Nothing was stored.")
        except ReplacesResults as refusal:
            raise CommandError(f"{refusal}\n{_HOW_TO_REPLACE}") from None
        except NeedsSecondPerson as refusal:
            self._ask_second_person(self.project(refusal.slug), refusal, options)
        else:
            self._say_imported(project)

    def _show(self, review: Review) -> None:
        found = review.consequences
        for line in [*review.differences, *found.meaning_lines, *found.results, *found.examples]:
            self.stdout.write(line)
        self.warn(f"Warning: {warning}" for warning in review.warnings)

    def _ask_second_person(self, project: Project, refusal: NeedsSecondPerson, options: dict[str, Any]) -> None:
        if not (options["by"] and options["reason"]):
            raise CommandError(f"{refusal}\n{_HOW_TO_ASK}")
        signer = self.signer(project, options["by"])
        if not signer.access.may_everywhere(Permission.CONFIGURE):
            raise CommandError(f"{options['by']} cannot change the set-up: that takes a designer.")
        with transaction.atomic():
            proposal = relabeling.propose(signer, refusal, reason=options["reason"])
            if options["approved_by"]:
                proposals.approve(self.signer(project, options["approved_by"]), proposal)
        project.refresh_from_db()
        if proposal.is_open:
            self.stdout.write(f"Nothing has changed yet. The import waits for approval, as {proposal}.")
        else:
            self._say_imported(project)

    def _say_imported(self, project: Project) -> None:
        self.stdout.write(f"Imported {project.slug}: {project.title}")
