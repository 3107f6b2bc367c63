from dataclasses import fields
from pathlib import Path
from typing import Any

from django.core.management.base import CommandError, CommandParser

from randomization.connector.moving import MoveOptions, MoveReport, move
from randomization.management.base import RandomizationCommand
from trials.actions.conduct.life_cycle import set_status
from trials.actions.importing.import_columns import ORDERS
from trials.management.base import add_encoding_option
from trials.models import Project, schema_of
from trials.tables import read_file


class Command(RandomizationCommand):
    help = "Turns the minimization module's exported settings into a draft design, and can take over its allocations."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        add = parser.add_argument
        add("file", nargs="?", help="REDCap's zip file, or the settings.json in it")
        add(
            "--event",
            action="append",
            default=[],
            metavar="ID=NAME",
            help="an event's name, if REDCap is not connected",
        )
        add("--number-field", default="", metavar="FIELD", help="shows staff the participant's number")
        add("--status-field", default="", metavar="FIELD", help="tells staff why somebody was not randomized")
        add("--check-only", "--dry-run", action="store_true", help="show what it would do, and store nothing")
        add_encoding_option(parser)
        add = parser.add_argument_group("moving a running trial, once it is connected").add_argument
        add("--with-allocations", action="store_true", help="take over the earlier allocations from REDCap")
        add("--time-zone", default="", metavar="ZONE", help="the REDCap server's, if the module wrote its time")
        add("--order-by", choices=ORDERS, default="", help="by default the first of these that every record has")
        add("--unblinded", action="store_true", help="in a preview, count by arm")
        add("--go-live", action="store_true", help="in the same step; it takes --by, --approved-by and --reason")
        add("--by", metavar="USER")
        add("--approved-by", metavar="USER")
        add("--reason", default="")

    def handle(self, *args: Any, **options: Any) -> None:
        access = self.access(options, unblinded=options["unblinded"])
        project = access.project
        signing = [options[name] for name in ("go_live", "by", "approved_by", "reason")]
        if any(signing) and not all(signing):
            raise CommandError("--go-live, --by, --approved-by and --reason go together.")
        if options["go_live"] and project.run.is_live:
            raise CommandError("The project has gone live already.")

        def go_live() -> None:
            asker, approver = (self.signer(project, options[name]) for name in ("by", "approved_by"))
            set_status(asker, Project.Status.LIVE, reason=options["reason"], approver=approver)

        options["event_names"] = _event_names(project, options["event"])
        chosen = MoveOptions(**{each.name: options[each.name] for each in fields(MoveOptions)})
        file = (Path(options["file"]).name, read_file(Path(options["file"]))) if options["file"] else None
        report = move(access, file, chosen, go_live if options["go_live"] else None)
        self._show(report)
        if chosen.check_only:
            self.stdout.write("It can be imported. Nothing was stored.")
        elif chosen.with_allocations:
            self.stdout.write(f"The allocations are taken over, into {project.run}.")
        else:
            self.stdout.write(f"Imported the module's settings into the draft design of {project.slug}.")

    def _show(self, report: MoveReport) -> None:
        for heading, lines in report.design.items():
            self.stdout.write("\n".join([heading, *(f"  {line}" for line in lines)]))
        self.warn(report.notes)
        if report.errors:
            self.warn(
                [
                    "The draft cannot take effect until a designer puts these right:",
                    *(f"- {it}" for it in report.errors),
                ]
            )
        if allocations := report.allocations:
            for number, record, when in allocations["order"]:
                self.stdout.write(f"Allocation {number}: record {record}, {when or 'no time'}")
            if allocations["more"]:
                self.stdout.write(f"... and {allocations['more']:,} more allocations.")
            counts = ", ".join(f"{arm}: {count:,}" for arm, count in allocations["arms"])
            self.stdout.write(f"By arm: {counts}." if counts else "To see the counts by arm, add --unblinded.")


def _event_names(project: Project, given: list[str]) -> dict[str, str]:
    names = {each.partition("=")[0]: each.partition("=")[2] for each in given}
    if unknown := [name for name in names.values() if not (name and name in schema_of(project).events)]:
        raise CommandError(
            f'--event takes an id and an event\'s name, as in 41=baseline_arm_1. "{unknown[0]}" is no event.'
        )
    return names
