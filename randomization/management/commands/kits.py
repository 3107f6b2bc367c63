from argparse import SUPPRESS, ArgumentTypeError
from datetime import date
from pathlib import Path
from typing import Any

from django.core.management.base import CommandError, CommandParser

from randomization.kits import shipments, stock, supply
from randomization.management.base import RandomizationCommand, add_randomization_option
from trials.access import Access
from trials.canonical import iso_time
from trials.management.base import add_encoding_option
from trials.tables import DAY_FIRST, MONTH_FIRST, read_file, write_csv


class Command(RandomizationCommand):
    help = "Generates, uploads, sends, receives, withdraws or exports kits. The export is unblinded."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        actions = parser.add_subparsers(dest="action", required=True)
        generate = actions.add_parser("generate", help="adds kits with random numbers to the depot")
        generate.add_argument("counts", nargs="+", type=_count, metavar="ARM=COUNT")
        generate.add_argument("--lot", default="")
        generate.add_argument("--expires", type=date.fromisoformat, metavar="YYYY-MM-DD")
        upload = actions.add_parser("upload", help="adds a file's kits to the depot")
        upload.add_argument("file", type=Path)
        add_encoding_option(upload)
        upload.add_argument("--date-order", choices=[DAY_FIRST, MONTH_FIRST], default="")
        upload.add_argument("--accept-predictable", action="store_true", help="even if the numbers predict the arm")
        send = actions.add_parser("send", help="puts kits in a site's stock, and prints their numbers")
        send.add_argument("site")
        send.add_argument("counts", nargs="*", type=_count, metavar="ARM=COUNT")
        send.add_argument("--kit", action="append", default=[], help="a kit to send, by its number")
        send.add_argument("--accept-one-arm", action="store_true", help="even if all are of one arm")
        send.add_argument("--on-their-way", action="store_true", help="none is given until the shipment is received")
        actions.add_parser("shipments", help="prints the shipments that are on their way, as CSV")
        receive = actions.add_parser("receive", help="puts the kits of one shipment in their site's stock")
        receive.add_argument("shipment", type=int, help="its number")
        withdraw = actions.add_parser("withdraw", help="takes unused kits out of use for good")
        withdraw.add_argument("kit", nargs="+")
        withdraw.add_argument("--reason", required=True)
        actions.add_parser("export", help="prints every kit as CSV, with its arm")
        actions.add_parser("withdrawn", help="prints who withdrew each kit, when and why, as CSV")
        for action in actions.choices.values():
            add_randomization_option(action, default=SUPPRESS)

    def handle(self, *args: Any, **options: Any) -> None:
        access = self.access(options, unblinded=True)
        match options["action"]:
            case "generate":
                counts = _by_arm(options["counts"])
                move = supply.generate_kits(access, counts, lot=options["lot"], expires=options["expires"])
                self._report(move.summary)
            case "upload":
                stated = {name: options[name] for name in ("date_order", "accept_predictable", "encoding")}
                move = supply.upload_kits(access, read_file(options["file"]), options["file"].name, **stated)
                self.warn(filter(None, [move.content["warning"]]))
                self._report(move.summary)
            case "send":
                self._send(access, options)
            case "shipments":
                rows = map(_shipment_row, shipments.awaited(access))
                write_csv(self.stdout, ["shipment", "site", "sent_at", "sent_by", "kits"], rows)
            case "receive":
                receipt = shipments.receive_shipment(access, options["shipment"])
                self.warn(receipt.warnings)
                self._report(receipt.summary)
            case "withdraw":
                self._report(supply.withdraw_kits(access, options["kit"], reason=options["reason"]).summary)
            case "export":
                write_csv(self.stdout, *stock.export_kits(access))
            case "withdrawn":
                write_csv(self.stdout, *stock.export_withdrawals(access))

    def _send(self, access: Access, options: dict[str, Any]) -> None:
        site = access.project.sites.filter(code=options["site"]).first()
        if site is None:
            raise CommandError(f'{access.project.slug} has no site "{options["site"]}".')
        move = supply.send_kits(
            access,
            site,
            counts=_by_arm(options["counts"]),
            numbers=options["kit"],
            arrived=not options["on_their_way"],
            accept_one_arm=options["accept_one_arm"],
        )
        self.stdout.write("\n".join(move.content["kits"]))
        self._report(f"Shipment {move.number}: {move.summary}")

    def _report(self, summary: str) -> None:
        self.stderr.write(summary, self.style.SUCCESS)


def _shipment_row(shipment: shipments.Shipment) -> list[object]:
    sent = shipment.sent
    return [sent.number, sent.content["site"], iso_time(sent.moved_at), sent.moved_by, len(shipment.on_their_way)]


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
