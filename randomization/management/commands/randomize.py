import json
from functools import partial
from typing import Any

from django.core.management.base import CommandError, CommandParser

from randomization.allocation.allocate import Outcome, in_slices, waiting
from randomization.lists.stock import running_low
from randomization.management.base import RandomizationCommand
from randomization.models import Allocation, Randomization, all_of
from trials.access import Access
from trials.errors import Refusal
from trials.models import Record
from trials.models.records import chunks


class Command(RandomizationCommand):
    help = "Randomizes records in the order given, going on past refusals. Never prints an arm."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("records", nargs="*", metavar="RECORD")
        parser.add_argument("--all", action="store_true", help="every record not yet randomized, in order of entry")
        parser.add_argument("--json", action="store_true", help="a line of JSON for each record")
        parser.add_argument(
            "--allow-duplicates", action="store_true", help="also those who look like somebody already randomized"
        )

    def handle(self, *args: Any, **options: Any) -> None:
        if options["all"] == bool(options["records"]):
            raise CommandError("Name the records to randomize, or give --all, but not both.")
        access = self.access(options)
        Randomization.of(access).required_version()
        records = list(waiting(access)) if options["all"] else _named(access, options["records"])
        show = partial(_as_json, asked=access.randomization) if options["json"] else _as_text
        refused = 0
        for outcomes in in_slices(
            access, records, source=Allocation.Source.BATCH, allow_duplicates=options["allow_duplicates"]
        ):
            self.stdout.write("\n".join(map(show, outcomes)))
            self.stdout.flush()
            refused += sum(outcome.failure is not None for outcome in outcomes)
        if any(map(running_low, all_of(access.project))):
            self.warn(["A list is running low. A statistician can see which, and extend it."])
        summary = f"{len(records) - refused:,} randomized, {refused:,} refused."
        if refused:
            raise CommandError(f"{summary} The output gives the reason for each refusal.")
        self.confirm(summary)


def _named(access: Access, names: list[str]) -> list[Record]:
    found = {
        record.name: record for some in chunks(names) for record in access.project.run.records.filter(name__in=some)
    }
    if unknown := [f'There is no record "{name}".' for name in names if name not in found]:
        raise Refusal(f"Nobody in {access.project.slug} was randomized.", unknown)
    return [found[name] for name in names]


def _as_json(outcome: Outcome, asked: str) -> str:
    """The keys of a randomization that is made together with the one asked for have its name first, as in the API."""
    line: dict[str, Any] = {"record": outcome.record.name, **(outcome.failure.as_json() if outcome.failure else {})}
    for name, made in outcome.made.items():
        prefix = "" if name == asked else f"{name}."
        line |= {f"{prefix}number": made.number} | ({f"{prefix}kit": made.kit} if made.kit else {})
    return json.dumps(line | ({"left_out": "|".join(outcome.left_out)} if outcome.left_out else {}))


def _as_text(outcome: Outcome) -> str:
    if failure := outcome.failure:
        because = failure.randomization and f"because of {failure.randomization}"
        about = ", ".join(filter(None, [failure.field, because]))
        cause = f"{failure.code} ({about})" if about else failure.code
        return ". ".join(filter(None, [f"{outcome.record}: refused, {cause}", failure.detail]))
    has_several, parts = len(outcome.made) + len(outcome.left_out) > 1, []
    for name, made in outcome.made.items():
        got = f"number {made.number}, kit {made.kit}" if made.kit else f"number {made.number}"
        parts.append(f"{name} {got}" if has_several else got)
    parts += [f"not eligible for {name}" for name in outcome.left_out]
    return f"{outcome.record}: randomized, {'; '.join(parts)}"
