"""Which column of a file of records is which. Headers may be names, or labels as in REDCap's labeled export."""

from itertools import groupby

from trials.dictionary.checks import SURVEY_COLUMN
from trials.dictionary.layout import OWN_LABELS, header_label
from trials.dictionary.schema import Schema
from trials.grouping import grouped
from trials.tables import Table, name_key

_SURVEY_TIME_LABEL = "survey_timestamp"


class Headers:
    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._names = [schema.record_field, *OWN_LABELS, *schema.columns]
        self._by_name = {name: [at] for at, name in enumerate(self._names)}
        self._by_label = grouped((name_key(header_label(schema, name)), at) for at, name in enumerate(self._names))
        self.expected = [*self._names, *self._by_label]
        self.repeatable = [label for label, places in self._by_label.items() if len(places) > 1]
        self.repeatable.append(_SURVEY_TIME_LABEL)

    def is_of_a_survey(self, header: str) -> bool:
        key = name_key(header)
        is_timestamp = key.endswith("_timestamp") and key.removesuffix("_timestamp") in self._schema.forms
        return is_timestamp or key in (SURVEY_COLUMN, "survey_identifier", _SURVEY_TIME_LABEL)

    def match(self, table: Table) -> tuple[dict[int, str], bool, list[str]]:
        """Each known column's name by position; whether the headers are labels; and problems."""
        keys = [name_key(header) for header in table.headers]
        are_labels = sum(key in self._by_label for key in keys) > sum(key in self._by_name for key in keys)
        first, second = (self._by_label, self._by_name) if are_labels else (self._by_name, {})
        meant = {at: places for at, key in enumerate(keys) if (places := first.get(key) or second.get(key))}
        found = {at: places[0] for at, places in meant.items() if len(places) == 1}
        found |= _by_neighbors(meant, found, len(self._names))
        problems = [
            f'The column "{table.headers[at]}" could be {" or ".join(self._names[place] for place in places[:5])}. '
            "Give it the field's name as its header."
            for at, places in meant.items()
            if at not in found
        ]
        taken: dict[int, int] = {}
        for at, place in sorted(found.items()):
            if (earlier := taken.setdefault(place, at)) != at:
                problems.append(
                    f'The columns "{table.headers[earlier]}" and "{table.headers[at]}" are both {self._names[place]}.'
                )
        return {at: self._names[place] for at, place in sorted(found.items())}, are_labels, problems


def _by_neighbors(meant: dict[int, list[int]], sure: dict[int, int], end: int) -> dict[int, int]:
    """Place the columns whose label several fields share, by the known columns on either side.

    This works only in a file that keeps the dictionary's order.
    """
    if list(sure.values()) != sorted(sure.values()):
        return {}
    found: dict[int, int] = {}
    runs = [(is_sure, list(run)) for is_sure, run in groupby(meant, sure.__contains__)]
    for index, (is_sure, run) in enumerate(runs):
        if is_sure:
            continue
        low = sure[runs[index - 1][1][-1]] if index else -1
        high = sure[runs[index + 1][1][0]] if index + 1 < len(runs) else end
        for columns in grouped((meant[at][0], at) for at in run).values():
            places = [place for place in meant[columns[0]] if low < place < high]
            if len(places) == len(columns):
                found.update(zip(columns, places, strict=True))
    return found
