"""What a later randomization reads of earlier ones.

An arm is never among a record's stored values. So wherever a later design judges or counts a record, the earlier arms
and times that it reads are laid over those values, in memory. A blinded arm must go no further than the method.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import product

from django.db.models import Q

from randomization.allocation.open_arms import PossibleArms
from randomization.design.spec import TIME, DesignSpec
from randomization.design.times import time_as_stored
from randomization.models import Allocation, DesignVersion, Randomization
from trials.actions.capture.calculations import current_values
from trials.dictionary.record import RecordValues
from trials.models import Record, schema_of
from trials.models.records import chunks

Read = dict[str, str]
"""Earlier arms and times, by the reference of the field that shows each."""
_ZONE_OFFSETS = [timedelta(minutes=minutes) for minutes in range(-12 * 60, 14 * 60 + 1, 15)]


class Earlier:
    """The earlier allocations of some records that are about to be randomized."""

    def __init__(self, randomization: Randomization, design: DesignSpec, record_ids: Collection[int]) -> None:
        self._project, self._design = randomization.project, design
        names = {each["randomization"] for each in design.earlier.values()}
        self._made = {
            (each.record_id, each.randomization): each
            for some in chunks(record_ids if names else ())
            for each in Allocation.objects.filter(record__in=some, randomization__in=names).defer("diagnostics")
        }
        self._possible = cache(self._possible_arms)

    def laid_over(self, record_id: int, values: RecordValues) -> RecordValues:
        """A time is on the clock of the record's site, like those that people type."""
        schema, read = schema_of(self._project), Read()
        for reference, source in self._design.earlier.items():
            if made := self._made.get((record_id, source["randomization"])):
                read[reference] = made.arm
                if reference in self._design.earlier_times:
                    local = schema.wall_time(values.site, made.randomized_at)
                    read[reference] = time_as_stored(schema.references[reference], local)
        return values.updated(read) if read else values

    def blinded_possibilities(self, record_id: int) -> Iterator[Read]:
        """Every combination of blinded arms that the record could have, for all that a blinded person knows."""
        arms = {
            reference: self._possible(made.design_version_id).of(made)
            for reference in self._design.blinded_inputs
            if (made := self._made.get((record_id, self._design.earlier[reference]["randomization"])))
        }
        return (dict(zip(arms, each, strict=True)) for each in (product(*arms.values()) if arms else ()))

    def _possible_arms(self, version_id: int) -> PossibleArms:
        return PossibleArms(self._project, DesignVersion.objects.get(pk=version_id))


def values_to_judge(randomization: Randomization, record: Record, at: datetime) -> RecordValues:
    """`current_values`, as the design in force reads them."""
    earlier = Earlier(randomization, randomization.required_version().spec, [record.pk])
    return earlier.laid_over(record.pk, current_values(randomization.project, record, at))


class AsRead:
    """What each of a randomization's allocations had before it, under any version of the design. It never changes."""

    def __init__(self, randomization: Randomization, which: Q | None = None) -> None:
        """`which` narrows it to some of the allocations, by their records."""
        designs = {version.pk: version.spec for version in randomization.design_versions.order_by("number")}
        ever = {key: source for design in designs.values() for key, source in design.earlier.items()}
        # A field can change hands between versions, so an allocation's own design says what each of its fields was.
        sources = {
            pk: {key: source for key, source in ever.items() if key not in design.fields} | design.earlier
            for pk, design in designs.items()
        }
        names = {source["randomization"] for each in sources.values() for source in each.values()}
        self._read: dict[str, Read] = {}
        self._made_at: defaultdict[str, dict[str, datetime]] = defaultdict(dict)
        rows = Allocation.objects.filter(
            which or Q(), run=randomization.run.pk, randomization__in={randomization.name, *names}
        ).values_list("record__name", "randomization", "arm", "randomized_at", "inputs", "design_version")
        before: defaultdict[str, dict[str, tuple[str, datetime]]] = defaultdict(dict)
        for record, name, arm, at, inputs, version in rows.order_by("pk") if names else ():
            if name != randomization.name:
                before[record][name] = arm, at
                continue
            read = self._read[record] = {}
            for key, source in sources[version].items():
                if not (had := before[record].get(source["randomization"])):
                    continue
                if source["holds"] == TIME:
                    # A site's time zone can be changed, so an allocation keeps the times that it read.
                    read[key], self._made_at[record][key] = json.loads(inputs).get(key, ""), had[1]
                else:
                    read[key] = had[0]

    def laid_over(self, record: str, values: RecordValues) -> RecordValues:
        return values.updated(read) if (read := self._read.get(record)) else values

    def laid_over_all(self, records: Mapping[str, RecordValues]) -> Mapping[str, RecordValues]:
        return {name: self.laid_over(name, values) for name, values in records.items()} if self._read else records

    def has_true_times(self, record: str) -> bool:
        """Whether each time that the allocation kept is the earlier one's, in some time zone."""
        return record not in self._made_at or all(
            any(self._read[record][key] in f"{at.astimezone(UTC) + it:%Y-%m-%d %H:%M:%S}" for it in _ZONE_OFFSETS)
            for key, at in self._made_at[record].items()
        )
