"""What a workbook describes, checked and ready to draw. A plan holds no seeds and no allocations."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import accumulate, groupby

from .ids import IdFormat
from .patterns import BlockKind
from .procedures import Procedure


@dataclass(frozen=True)
class Treatment:
    code: str
    label: str = ""
    periods: tuple[str, ...] = ()


@dataclass(frozen=True)
class SchemeRow:
    """`count` blocks of one kind in one superblock, or, with a procedure, so many single allocations of its codes."""

    superblock: int
    kind: BlockKind
    count: int
    replacement: bool = True
    procedure: Procedure | None = None

    @property
    def block_size(self) -> int:
        return 1 if self.procedure else self.kind.size

    @property
    def procedure_texts(self) -> tuple[str, str]:
        """As in the columns Procedure and Parameters."""
        return (self.procedure.name, self.procedure.parameters_text) if self.procedure else ("", "")

    @property
    def length(self) -> int:
        return self.count * self.block_size


@dataclass(frozen=True)
class Scheme:
    """Rows in the order of the draw: superblocks by number, and within one as on the sheet."""

    name: str
    rows: tuple[SchemeRow, ...]

    @cached_property
    def length(self) -> int:
        return sum(row.length for row in self.rows)

    @cached_property
    def block_count(self) -> int:
        return sum(row.count for row in self.rows)

    @cached_property
    def numbers_needed(self) -> int:
        """A block takes two random numbers, and an allocation by a procedure one."""
        return sum(row.count * (1 if row.procedure else 2) for row in self.rows)

    @cached_property
    def has_procedure(self) -> bool:
        return any(row.procedure for row in self.rows)

    @cached_property
    def codes(self) -> tuple[str, ...]:
        return tuple(sorted({code for row in self.rows for code in row.kind.codes}))

    @cached_property
    def superblocks(self) -> dict[int, tuple[SchemeRow, ...]]:
        return {number: tuple(rows) for number, rows in groupby(self.rows, key=lambda row: row.superblock)}


@dataclass(frozen=True, kw_only=True)
class ListIdentity:
    """Which list this is: its segment, stratum and cohort. An absent level is the empty text."""

    segment: str = ""
    stratum: str = ""
    cohort: str = ""
    # From 1, and 0 for an absent level.
    segment_order: int = 1
    stratum_order: int = 0
    cohort_order: int = 0
    stratum_name: str = ""
    cohort_name: str = ""
    # The values that a record must have. A factor that is blank in the source is absent.
    factors: Mapping[str, str] = field(default_factory=dict)

    @property
    def key(self) -> tuple[str, str, str]:
        return self.segment, self.stratum, self.cohort

    @property
    def name(self) -> str:
        return "/".join(self.key)


IDENTITY_FIELDS = tuple(each.name for each in fields(ListIdentity))


@dataclass(frozen=True)
class ListPlan(ListIdentity):
    """A list that is yet to be drawn."""

    scheme: Scheme
    # What each of the scheme's codes is in this list, after the cohort's doses.
    treatments: tuple[Treatment, ...]
    # Places in all the lists before this one.
    offset: int = 0

    @property
    def length(self) -> int:
        return self.scheme.length


@dataclass(frozen=True)
class Source:
    """An input file, as the notes record it."""

    name: str
    sha256: str


@dataclass(frozen=True)
class Plan:
    """A checked workbook, as `read_plan` and `parse_plan` return it."""

    title: str
    lists: tuple[ListPlan, ...]
    schemes: Mapping[str, Scheme]
    kinds: Mapping[str, BlockKind]
    factors: tuple[str, ...]
    id_format: IdFormat
    shuffle_ids: bool
    warnings: tuple[str, ...]
    source: Source
    source_files: tuple[Source, ...]

    @cached_property
    def places(self) -> int:
        return sum(each.length for each in self.lists)

    @cached_property
    def first_pattern_numbers(self) -> dict[str, int]:
        """The audit numbers all patterns from 1, kind after kind in the order of the Blocks tab."""
        firsts = accumulate((kind.count for kind in self.kinds.values()), initial=1)
        return dict(zip(self.kinds, firsts, strict=False))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that decides the draw but the seeds, whichever file format the plan came from."""
        digest = hashlib.sha256()
        for item in self._draw_inputs():
            digest.update(ascii(item).encode())
        return digest.hexdigest()

    def _draw_inputs(self) -> Iterator[object]:
        for kind in self.kinds.values():
            yield kind.name, kind.permuted, kind.fixed, kind.excluded
        for scheme in self.schemes.values():
            yield scheme.name, [(row.superblock, row.kind.name, row.count, row.replacement) for row in scheme.rows]
            yield from ((row.superblock, *row.procedure_texts) for row in scheme.rows if row.procedure)
        for each in self.lists:
            yield each.key, each.scheme.name
