"""Imported allocations under a design of lists. They may have used places, and may be numbers and not arms."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from randomization.allocation import import_order
from randomization.allocation.imported_arms import ArmReader
from randomization.allocation.taking_over import ImportedAllocation, TakingOver
from randomization.lists import imported_places
from randomization.lists.catalog import Listing
from randomization.lists.imported_places import SKIP, as_randomized
from randomization.lists.stored import catalog_of, lists_in_force, places_of, places_used
from randomization.lists.used_rows import Imported, Taken, match_rows
from randomization.methods.places import Place
from trials.access import Access
from trials.dictionary.checks import some_of
from trials.dictionary.fields import FieldSpec
from trials.dictionary.record import RecordValues
from trials.dictionary.values import BadValue
from trials.extensions import ImportedCells, TakeOver
from trials.grouping import grouped

_IF_NUMBERS = (
    "If the column holds randomization numbers, as in REDCap's blinded mode, first put the trial's whole allocation "
    "table in force, with each row's number and arm. The import then looks each number up there"
)


class NumberedPlace(NamedTuple):
    listing: Listing
    position: int
    place: Place


class ListTakingOver(TakingOver):
    def __init__(self, access: Access, options: TakeOver) -> None:
        super().__init__(access, options)
        self._lists = lists_in_force(self._randomization)
        self._catalog = catalog_of(self._lists) if self._lists else None
        self._arms = ArmReader(self._design, self._catalog.arms if self._catalog else ())
        self._levels: dict[int, dict[str, str]] = {}
        """By record's id, its levels of the lists' factors when it was randomized."""
        self._numbered: dict[int, NumberedPlace] = {}
        self._places: Taken | None = None

    def check_column(self, cells: Sequence[str], first_row: int) -> None:
        self._looks_arms_up = self._holds_numbers(self._fields[self._design.field], cells)
        if not self._looks_arms_up:
            super().check_column(cells, first_row)

    def what_is_wanted(self) -> str:
        no_numbers = "Nor does it have numbers of the table in force, spelled as they are there"
        return f"{super().what_is_wanted()}. {no_numbers if self._catalog else _IF_NUMBERS}"

    def arm_in(self, row: ImportedCells, values: RecordValues) -> str:
        field, factors = self._design.field, self._catalog.factors if self._catalog else ()
        diagnostics = row.cells.get(self._design.diagnostic_field, "")
        levels = self._levels[row.record.pk] = as_randomized({each: values.get(each) for each in factors}, diagnostics)
        if not self._looks_arms_up:
            return super().arm_in(row, values)
        try:
            found = self._numbered[row.record.pk] = self._place(row.cells[field], levels)
        except BadValue as error:
            raise BadValue(f"{field}: the number {error}") from None
        return found.place.treatment

    def find_places(self, entries: Sequence[ImportedAllocation]) -> None:
        if self._catalog is None:
            super().find_places(entries)
        else:
            self._places = self._places_by_number(entries) if self._looks_arms_up else self._places_by_arm(entries)

    def store(self, entries: Sequence[ImportedAllocation]) -> None:
        super().store(entries)
        if self._lists and (places := self._places) is not None:
            imported_places.record_in_lists(self._randomization, self._access.actor, self._lists, places)

    def _places_by_arm(self, entries: Sequence[ImportedAllocation]) -> Taken | None:
        """The places that they take. Empty if they are said to take none, and None if the import is refused."""
        skip_used = self._options.skip_used
        assert self._catalog
        turns = import_order.turns([each.clues for each in entries])
        imported = [
            Imported(number, each.record.name, each.arm, turn, self._levels[each.record.pk])
            for number, (each, turn) in enumerate(zip(entries, turns, strict=True), self._first_number)
            if not each.same_arm_as
        ]
        match = match_rows(
            self._catalog,
            imported,
            places_used(self._randomization),
            lambda listing, first, last: [place.treatment for place in places_of(listing, first, last)],
        )
        self._problems += imported_places.objections(match, skip_used)
        if self._problems:
            return None
        if not (skip_used and match.places):
            self._notes.append("They take no places in the lists in force.")
            return {}
        for listing in self._catalog.lists:
            if pairs := match.places.get(listing.key):
                for (_, number), place in zip(pairs, places_of(listing, pairs[0][0], pairs[-1][0]), strict=True):
                    entries[number - self._first_number].list_id = place.id
        skipped = sum(map(len, match.places.values()))
        self._notes.append(f"Places in the lists that they used, and are skipped: {skipped:,}.")
        return match.places

    def _places_by_number(self, entries: Sequence[ImportedAllocation]) -> Taken:
        assert self._catalog
        used, field = places_used(self._randomization), self._design.field
        takers: dict[str, dict[int, int]] = {}
        elsewhere = []
        for number, each in enumerate(entries, self._first_number):
            if each.same_arm_as:
                continue
            listing, position, place = self._numbered[each.record.pk]
            first = takers.setdefault(listing.key, {}).setdefault(position, number)
            where = f"Row {each.clues.row}, column {field}"
            if first != number:
                row = entries[first - self._first_number].clues.row
                self._problems.append(f"{where}: row {row} has this number too.")
            elif position <= used.get(listing.key, 0):
                self._problems.append(f"{where}: the place with this number is already used.")
            if not self._fits(listing, self._levels[each.record.pk]):
                elsewhere.append(each.record.name)
            each.list_id = place.id
        gaps = [
            f"{listing.title}, place {position:,}"
            for listing in self._catalog.lists
            for position in range(used.get(listing.key, 0) + 1, max(takers.get(listing.key, [0])))
            if position not in takers[listing.key]
        ]
        if self._options.skip_used is False:
            self._problems.append(f"The column {field} holds numbers of the table in force, so those rows are used.")
        elif gaps and not (self._options.skip_used or self._problems):
            self._problems.append(
                f"Nobody in the file has these places, though somebody has a later one: {some_of(gaps, 10)}. Check "
                f"that the file has every randomized record. If it has, skip those places too ({SKIP})."
            )
        self._notes.append(
            f"The column {field} holds numbers. Each took its arm and its place from the table in force."
        )
        if gaps:
            self._notes.append(f"Skipped too, though nobody in the file has them: {some_of(gaps, 10)}.")
        if elsewhere:
            self._notes.append(
                f"These have a number from another stratum than they are in now: {some_of(elsewhere, 10)}."
            )
        return {key: sorted([position, number] for position, number in its.items()) for key, its in takers.items()}

    def _holds_numbers(self, field: FieldSpec, cells: Sequence[str]) -> bool:
        """Judged by the whole column, since 1 and 2 can be both arms and numbers."""
        arms = sum(self._arms.is_arm(field, text) for text in cells)
        if self._catalog is None or (arms and field.choices):
            return False
        if arms == len(cells) and len(set(cells)) < len(cells):
            return False
        numbers = sum(text in self._by_number for text in cells)
        if numbers == arms == len(cells):
            raise BadValue("could hold arms or the numbers of the table's rows. Write each arm's label instead")
        return numbers > arms

    def _place(self, number: str, values: Mapping[str, str]) -> NumberedPlace:
        """Lists may repeat each other's numbers, and then the record's stratum says which is meant."""
        found = self._by_number.get(number, [])
        if not found:
            raise BadValue(
                "is not in the table in force, as others in this column are. The table must have every row that was "
                "used, with its number spelled the same"
            )
        meant = found if len(found) == 1 else [each for each in found if self._fits(each.listing, values)]
        if len(meant) != 1:
            raise BadValue("is in several lists, and the record's stratum does not tell which of them gave it")
        return meant[0]

    def _fits(self, listing: Listing, values: Mapping[str, str]) -> bool:
        assert self._catalog
        return all(self._catalog.level(each, values[each]) == level for each, level in listing.factors.items())

    @cached_property
    def _by_number(self) -> dict[str, list[NumberedPlace]]:
        lists = self._catalog.lists if self._catalog else ()
        places = (NumberedPlace(each, at, place) for each in lists for at, place in enumerate(places_of(each), 1))
        return grouped((each.place.id, each) for each in places if each.place.id)
