from argparse import SUPPRESS, ArgumentTypeError
from datetime import date
from pathlib import Path
from typing import Any

from django.core.management.base import CommandError, CommandParser

from randomization.kits import accountability, importing, resupply, shipments, stock, supply, visits
from randomization.management.base import RandomizationCommand, add_randomization_option
from randomization.models import KitMove
from trials.access import Access
from trials.canonical import iso_time
from trials.management.base import add_encoding_option
from trials.models import Site
from trials.tables import DAY_FIRST, MONTH_FIRST, read_file, write_csv

_WITH_A_REASON = {
    "withdraw": "takes unused kits out of use for good",
    "destroy": "records that kits were destroyed",
    "quarantine": "takes a shipment out of use until it is released",
    "release": "ends a shipment's quarantine",
    "stop": "stops a participant's treatment",
    "resume": "resumes a participant's treatment",
}


class Command(RandomizationCommand):
    help = "Supplies kits, from the depot to their destruction. The export and the resupply are unblinded."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        actions = parser.add_subparsers(dest="action", required=True)
        generate = actions.add_parser("generate", help="adds kits with random numbers to the depot")
        generate.add_argument("counts", nargs="+", type=_count, metavar="ARM=COUNT")
        generate.add_argument("--lot", default="")
        generate.add_argument("--expires", type=date.fromisoformat, metavar="YYYY-MM-DD")
        generate.add_argument("--type", default="", help="such as a strength, which a visit can ask for")
        generate.add_argument("--accept-predictable", action="store_true", help="even if their labels tell of the arm")
        upload = actions.add_parser("upload", help="adds a file's kits to the depot")
        given = actions.add_parser("import", help="records the kits that were given before the trial moved here")
        given.add_argument("--reason", required=True)
        for reader in (upload, given):
            reader.add_argument("file", type=Path)
            add_encoding_option(reader)
            reader.add_argument("--date-order", choices=[DAY_FIRST, MONTH_FIRST], default="")
        upload.add_argument("--accept-predictable", action="store_true", help="even if their labels tell of the arm")
        send = actions.add_parser("send", help="puts kits in a site's stock, and prints their numbers")
        send.add_argument("site")
        send.add_argument("counts", nargs="*", type=_count, metavar="ARM=COUNT")
        send.add_argument("--type", default="", help="of the kits that are counted")
        send.add_argument("--kit", action="append", default=[], help="a kit to send, by its number")
        send.add_argument("--accept-one-arm", action="store_true", help="even if all, or all of a lot, are of one arm")
        send.add_argument("--on-their-way", action="store_true", help="none is given until the shipment is received")
        actions.add_parser("shipments", help="prints the shipments that are on their way, as CSV")
        receive = actions.add_parser("receive", help="puts the kits of one shipment in their site's stock")
        receive.add_argument("shipment", type=int, help="its number")
        for name, does in _WITH_A_REASON.items():
            action = actions.add_parser(name, help=does)
            action.add_argument("--reason", required=True)
            if name in ("withdraw", "destroy"):
                action.add_argument("kit", nargs="+")
            elif name in ("quarantine", "release"):
                action.add_argument("shipment", type=int, help="its number")
            else:
                action.add_argument("record")
        returned = actions.add_parser("return", help="records that a participant has brought a kit back")
        returned.add_argument("record")
        returned.add_argument("kit")
        returned.add_argument("--units", type=int, required=True, help="how many were left in it")
        returned.add_argument("--reason", default="", help="to correct an earlier count")
        levels = actions.add_parser("levels", help="sets when a site is resupplied, and with how many kits of each arm")
        levels.add_argument("site", nargs="*", help="by default, every site")
        levels.add_argument("--type", default="")
        levels.add_argument("--trigger", type=int, required=True)
        levels.add_argument("--fill-to", type=int, required=True)
        proposed = actions.add_parser("resupply", help="prints the proposed shipments as CSV, or sends one")
        proposed.add_argument("--weeks", type=int, default=resupply.USUAL_WEEKS, help="whose visits to cover")
        proposed.add_argument("--send", metavar="SITE")
        actions.add_parser("accountability", help="prints each step of each kit's story, as CSV")
        actions.add_parser("export", help="prints every kit as CSV, with its arm")
        actions.add_parser("withdrawn", help="prints who withdrew each kit, when and why, as CSV")
        for action in actions.choices.values():
            add_randomization_option(action, default=SUPPRESS)

    def handle(self, *args: Any, **options: Any) -> None:
        access = self.access(options, unblinded=True)
        match options["action"]:
            case "generate":
                stated = _picked(options, "lot", "expires", "accept_predictable")
                move = supply.generate_kits(access, _by_arm(options["counts"]), kit_type=options["type"], **stated)
                self.warn(filter(None, [move.content["warning"]]))
                self.confirm(move.summary)
            case "upload":
                stated = _picked(options, "date_order", "accept_predictable", "encoding")
                move = supply.upload_kits(access, read_file(options["file"]), options["file"].name, **stated)
                self.warn(filter(None, [move.content["warning"]]))
                self.confirm(move.summary)
            case "import":
                stated = _picked(options, "date_order", "reason", "encoding")
                count = importing.import_given_kits(access, read_file(options["file"]), options["file"].name, **stated)
                self.confirm(f"Kits imported: {count:,}.")
            case "quarantine" | "release" as action:
                change = shipments.release_shipment if action == "release" else shipments.quarantine_shipment
                receipt = change(access, options["shipment"], reason=options["reason"])
                self.warn(receipt.warnings)
                self.confirm(receipt.summary)
            case "stop" | "resume" as action:
                record = self.record(access, options["record"])
                visits.set_stopped(access, record, stopped=action == "stop", reason=options["reason"])
                self.confirm(
                    f"The treatment of participant {record} is {'stopped' if action == 'stop' else 'resumed'}."
                )
            case "return":
                record = self.record(access, options["record"])
                accountability.record_return(access, record, options["kit"], **_picked(options, "units", "reason"))
                self.confirm(f"Kit {options['kit']} is recorded as returned.")
            case "destroy":
                self.confirm(accountability.destroy_kits(access, options["kit"], reason=options["reason"]).summary)
            case "accountability":
                write_csv(self.stdout, *accountability.export_stories(access))
            case "levels":
                sites = [_site(access, code) for code in options["site"]] or list(access.project.sites.all())
                resupply.set_level(access, sites, options["type"], **_picked(options, "trigger", "fill_to"))
                self.confirm("The levels are set.")
            case "resupply":
                self._resupply(access, options["send"], options["weeks"])
            case "send":
                self._send(access, options)
            case "shipments":
                rows = map(_shipment_row, shipments.awaited(access))
                write_csv(self.stdout, ["shipment", "site", "sent_at", "sent_by", "kits"], rows)
            case "receive":
                receipt = shipments.receive_shipment(access, options["shipment"])
                self.warn(receipt.warnings)
                self.confirm(receipt.summary)
            case "withdraw":
                self.confirm(supply.withdraw_kits(access, options["kit"], reason=options["reason"]).summary)
            case "export":
                write_csv(self.stdout, *stock.export_kits(access))
            case "withdrawn":
                write_csv(self.stdout, *stock.export_withdrawals(access))

    def _send(self, access: Access, options: dict[str, Any]) -> None:
        move = supply.send_kits(
            access,
            _site(access, options["site"]),
            counts=_by_arm(options["counts"]),
            kit_type=options["type"],
            numbers=options["kit"],
            arrived=not options["on_their_way"],
            accept_one_arm=options["accept_one_arm"],
        )
        self._report_shipment(move)

    def _resupply(self, access: Access, site: str | None, weeks: int) -> None:
        if site:
            self._report_shipment(resupply.send_proposal(access, _site(access, site), weeks=weeks))
            return
        proposals = resupply.proposals(resupply.forecast_for(access), weeks)
        self.warn(f"{each.site}: {line}" for each in proposals for line in each.shortfalls)
        rows = (
            [each.site.code, kit_type, arm, count]
            for each in proposals
            for kit_type, counts in each.counts.items()
            for arm, count in counts.items()
        )
        write_csv(self.stdout, ["site", "type", "arm", "kits"], rows)

    def _report_shipment(self, move: KitMove) -> None:
        self.stdout.write("\n".join(move.content["kits"]))
        self.confirm(f"Shipment {move.number}: {move.summary}")


def _picked(options: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: options[name] for name in names}


def _site(access: Access, code: str) -> Site:
    if site := access.project.sites.filter(code=code).first():
        return site
    raise CommandError(f'{access.project.slug} has no site "{code}".')


def _shipment_row(shipment: shipments.Shipment) -> list[object]:
    sent = shipment.sent
    return [sent.number, sent.content["site"], iso_time(sent.moved_at), sent.moved_by, len(shipment.kits)]


def _by_arm(counts: list[tuple[str, int]]) -> dict[str, int]:
    by_arm: dict[str, int] = {}
    for arm, count in counts:
        if arm in by_arm:
            raise CommandError(f'The arm "{arm}" is given twice. Give each arm one number of kits.')
        by_arm[arm] = count
    return by_arm


def _count(text: str) -> tuple[str, int]:
    arm, _, count = text.rpartition("=")
    if not (arm and count.isdecimal() and len(count) < 10):
        raise ArgumentTypeError(f'"{text}" must be an arm and a number of kits, such as A=20.')
    return arm, int(count)
