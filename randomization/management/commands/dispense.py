import json
from datetime import date
from typing import Any

from django.core.management.base import CommandError, CommandParser

from randomization.kits import entering, visits
from randomization.kits.handovers import as_text
from randomization.management.base import RandomizationCommand


class Command(RandomizationCommand):
    help = "Gives a participant the kits of a visit, and prints their numbers. Asked again, it gives the same kits."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("record")
        parser.add_argument("visit", help="its name in the design, or unscheduled_1, unscheduled_2 and so on")
        parser.add_argument("--reason", default="", help="for a visit that is unscheduled or out of order")
        parser.add_argument("--json", action="store_true", help="prints the record, the visit and the kits as JSON")
        parser.add_argument("--kit", action="append", default=[], help="after a restore: a kit that was already given")
        parser.add_argument("--on", type=date.fromisoformat, metavar="YYYY-MM-DD", help="with --kit: when it was given")

    def handle(self, *args: Any, **options: Any) -> None:
        kits, visit, reason = options["kit"], options["visit"], options["reason"]
        access = self.access(options, unblinded=bool(kits))
        record = self.record(access, options["record"])
        if kits:
            entering.enter_lost_dispensing(access, record, visit, kits=kits, reason=reason, day=options["on"])
        elif options["on"]:
            raise CommandError("--on goes with --kit. A kit that is drawn is given today.")
        else:
            kits = visits.dispense(access, record, visit, reason=reason)
        answer = {"record": record.name, "visit": visit, "kits": sorted(set(kits))}
        self.stdout.write(json.dumps(answer) if options["json"] else f"{record}, {visit}: {as_text(kits) or 'no kit'}")
