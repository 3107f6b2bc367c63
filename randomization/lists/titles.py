"""Lists under the labels of the levels that they serve, and the levels that a schedule has no list for."""

from collections.abc import Mapping
from contextlib import suppress

from randomization.lists.building import factor_level
from randomization.lists.catalog import Listing
from trials.dictionary.levels import Labels, Rank, factor_reference, level_rank
from trials.dictionary.schema import SITE
from trials.dictionary.values import BadValue
from trials.models import Project, schema_of
from trials.models.projects import SiteFinder


class ListTitles:
    def __init__(self, project: Project) -> None:
        self._schema, self._sites = schema_of(project), SiteFinder(project)
        self._labels = Labels(self._schema, {code: str(site) for code, site in self._sites.by_code.items()})

    def of(self, listing: Listing, *, with_segment: bool) -> str:
        """A list that serves everybody has only the names from its workbook."""
        if not listing.factors:
            return listing.title
        stages = [listing.segment if with_segment else "", listing.cohort]
        return ", ".join(filter(None, [*stages, self._labels.title(self._site_first(listing.factors))]))

    def order(self, listing: Listing) -> tuple[list[int], list[Rank]]:
        """By segment and cohort, and then as the fields have their levels."""
        levels = self._site_first(listing.factors).items()
        return listing.order[:2], [level_rank(self._schema, reference, level) for reference, level in levels]

    def of_cells(self, factors: Mapping[str, str]) -> str:
        """From a workbook's columns and cells. What the project does not know is shown as it is written."""
        return self._labels.title(dict(self._read(column, text) for column, text in factors.items()))

    def missing(self, levels: Mapping[str, list[str]]) -> dict[tuple[str, str], str]:
        """The titles of the sites and choices that a workbook's `levels` lack, by column and level."""
        found = {}
        for column, texts in levels.items():
            reference = factor_reference(self._schema, column)
            field, listed = self._schema.references.get(reference), {self._read(column, text)[1] for text in texts}
            for level in self._sites.by_code if reference == SITE else field.choices if field else ():
                if self._read(column, level)[1] not in listed:
                    found[column, level] = self._labels.title({reference: level})
        return found

    def _read(self, column: str, text: str) -> tuple[str, str]:
        reference = factor_reference(self._schema, column)
        if reference not in self._schema.references:
            return column, text
        with suppress(BadValue):
            text = self._sites.code_for(text) if reference == SITE else factor_level(self._schema, reference, text)
        return reference, text

    @staticmethod
    def _site_first(factors: Mapping[str, str]) -> dict[str, str]:
        return dict(sorted(factors.items(), key=lambda pair: pair[0] != SITE))
