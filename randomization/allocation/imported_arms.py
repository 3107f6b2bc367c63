"""Reads an imported allocation field. It holds arms or, from REDCap's blinded mode, the numbers of a table's rows."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from randomization.design.spec import DesignSpec
from randomization.lists.catalog import Catalog, Listing, Place
from randomization.models.lists import places_of
from trials.dictionary.fields import FieldSpec
from trials.dictionary.values import BadValue, clean_value
from trials.tables import header_key


class NumberedPlace(NamedTuple):
    listing: Listing
    position: int
    place: Place


class ArmReader:
    """Its messages never quote a cell, as a job keeps them."""

    def __init__(self, design: DesignSpec, catalog: Catalog | None) -> None:
        self._catalog, self._labels = catalog, design.arm_labels
        in_modes = [code for mode in design.modes for code in mode.codes]
        listed = [arm for listing in catalog.lists for arm in listing.arms] if catalog else []
        self.codes = list(dict.fromkeys([*self._labels, *in_modes, *listed]))

    def arm(self, field: FieldSpec, text: str) -> str:
        """Any choice of the field is an arm, even one that is in no mode: the trial may have dropped it."""
        if field.choices:
            return clean_value(field, text)
        if text in self.codes:
            return text
        key = header_key(text)
        meant = [code for code in self.codes if key in (header_key(code), header_key(self._labels.get(code, code)))]
        if len(meant) == 1:
            return meant[0]
        if not self.codes:
            raise BadValue("cannot be checked, as neither the design nor a list in force names any arms")
        raise BadValue(
            f"is not one of the design's arms ({', '.join(self.codes[:20])}). For an arm that the trial has dropped, "
            "make this a choice field that lists every arm"
        )

    def holds_numbers(self, field: FieldSpec, cells: Sequence[str]) -> bool:
        """Judged by the whole column, since 1 and 2 can be both arms and numbers."""
        arms = sum(self.is_arm(field, text) for text in cells)
        if self._catalog is None or (arms and field.choices):
            return False
        if arms == len(cells) and len(set(cells)) < len(cells):
            return False
        numbers = sum(text in self._by_number for text in cells)
        if numbers == arms == len(cells):
            raise BadValue("could hold arms or the numbers of the table's rows. Write each arm's label instead")
        return numbers > arms

    def place(self, number: str, values: Mapping[str, str]) -> NumberedPlace:
        """Lists may repeat each other's numbers, and then the record's stratum says which is meant."""
        found = self._by_number.get(number, [])
        if not found:
            raise BadValue(
                "is not in the table in force, as others in this column are. The table must have every row that was "
                "used, with its number spelled the same"
            )
        meant = found if len(found) == 1 else [each for each in found if self.fits(each.listing, values)]
        if len(meant) != 1:
            raise BadValue("is in several lists, and the record's stratum does not tell which of them gave it")
        return meant[0]

    def fits(self, listing: Listing, values: Mapping[str, str]) -> bool:
        assert self._catalog
        return all(self._catalog.level(each, values[each]) == level for each, level in listing.factors.items())

    def is_arm(self, field: FieldSpec, text: str) -> bool:
        try:
            return bool(self.arm(field, text))
        except BadValue:
            return False

    @cached_property
    def _by_number(self) -> dict[str, list[NumberedPlace]]:
        found: dict[str, list[NumberedPlace]] = {}
        for listing in self._catalog.lists if self._catalog else ():
            for position, place in enumerate(places_of(listing), 1):
                if place.id:
                    found.setdefault(place.id, []).append(NumberedPlace(listing, position, place))
        return found
