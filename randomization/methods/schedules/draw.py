"""The draw: generator states in, treatments out, for many streams at once.

The same seeds must give the same schedule in every release. Make this faster if you can, but never different.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from randomization.methods.wichmann_hill import State, uniforms

from .plan import ListPlan, Scheme
from .seeds import Seeds

# Places drawn together: enough to spread NumPy's cost per call, and few enough to stay in the processor's cache.
_BATCH_PLACES = 1 << 16
# Above any rank, so that adding multiples of it keeps runs of ranks apart in one sorted array.
_RANK_SPAN = 1 << 34


@dataclass(frozen=True)
class Draw:
    """Streams of one list, a stream to a row. Blocks are in the order drawn, and everything counts from 0."""

    scheme: Scheme
    # Each block's first number, and the rank of the pattern that it picked.
    samples: NDArray[np.float64]
    ranks: NDArray[np.int64]
    # Each block's second number, and the blocks as it sorted them.
    keys: NDArray[np.float64]
    order: NDArray[np.int64]
    # Indexes into scheme.codes: the blocks' patterns end to end as drawn, and as sorted, which is the list.
    patterns: NDArray[np.uint16]
    treatments: NDArray[np.uint16]


def draw_list(list_plan: ListPlan, seeds: Seeds, streams: Sequence[int] = (0,)) -> Draw:
    """Draw one list. The result's `treatments` has a row for each stream, of indexes into `list_plan.treatments`.

    Args:
        list_plan: One of a plan's `lists`.
        seeds: The schedule's `Seeds`.
        streams: Numbers from 0 up. Stream 0 is the schedule, and stream k is simulation k.

    Source: docs/schedules.md, "The draw, exactly". The generator is from Wichmann and Hill (2006).

    >>> from randomization.methods import schedules
    >>> plan = schedules.parse_plan({"trial.xlsx": schedules.template_workbook()})
    >>> north = plan.lists[0]
    >>> drawn = schedules.draw_list(north, schedules.Seeds([1, 2, 3, 4]))
    >>> "".join(north.treatments[index].code for index in drawn.treatments[0, :10])
    'PPAPAAAAPP'
    """
    return draw_scheme(list_plan.scheme, seeds.list_state(*list_plan.key), streams)


def draw_batches(list_plan: ListPlan, seeds: Seeds, streams: range) -> Iterator[tuple[range, Draw]]:
    """Draw any number of streams in bounded memory, a few at a time."""
    scheme = list_plan.scheme
    state = seeds.list_state(*list_plan.key)
    # Each row of the scheme costs some calls per batch, so a scheme of many rows takes larger batches.
    # So does one with a procedure, which costs some calls for each place.
    step = max(1, _BATCH_PLACES * (16 if scheme.has_procedure else min(1 + len(scheme.rows) // 8, 16)) // scheme.length)
    for first in range(0, len(streams), step):
        batch = streams[first : first + step]
        yield batch, draw_scheme(scheme, state, batch)


def draw_scheme(scheme: Scheme, state: State, streams: Sequence[int] = (0,)) -> Draw:
    return draw_from(scheme, uniforms(state, scheme.numbers_needed, streams))


def draw_from(scheme: Scheme, numbers: NDArray[np.float64]) -> Draw:
    """The draw itself, from a row of `scheme.numbers_needed` uniform numbers for each stream."""
    samples, keys = _samples_and_keys(scheme, numbers)
    ranks, patterns = _pick_patterns(scheme, samples)
    order = sort_within(keys, [sum(row.count for row in rows) for rows in scheme.superblocks.values()])
    return Draw(scheme, samples, ranks, keys, order, patterns, _arrange(scheme, patterns, order))


def id_numbers(list_plan: ListPlan, seeds: Seeds, *, shuffle: bool) -> NDArray[np.int64]:
    """The number, from 1, in each place's id: its position, or its rank by a number drawn for it.

    Ranks are taken within each superblock, so that appending one changes no earlier id.
    """
    positions = np.arange(1, list_plan.length + 1)
    if not shuffle:
        return positions
    keys = uniforms(seeds.id_state(*list_plan.key), list_plan.length)
    order = sort_within(keys, [sum(row.length for row in rows) for rows in list_plan.scheme.superblocks.values()])
    numbers = np.empty_like(positions)
    numbers[order[0]] = positions
    return numbers


def block_rows(scheme: Scheme) -> NDArray[np.int64]:
    """For each block as drawn, the index of its row in the scheme."""
    return np.repeat(np.arange(len(scheme.rows)), [row.count for row in scheme.rows])


def block_sizes(scheme: Scheme) -> NDArray[np.int64]:
    """The size of each block as drawn."""
    return np.repeat([row.block_size for row in scheme.rows], [row.count for row in scheme.rows])


def sort_within(keys: NDArray[np.float64], lengths: Sequence[int]) -> NDArray[np.int64]:
    """Column indexes that sort each row stably within consecutive runs of those lengths."""
    order = np.empty(keys.shape, np.int64)
    first = 0
    for length in lengths:
        run = slice(first, first + length)
        order[:, run] = _stable_order(keys[:, run]) + first if length > 1 else first
        first += length
    return order


def _stable_order(keys: NDArray[np.float64]) -> NDArray[np.int64]:
    """np.argsort(keys, kind="stable") for keys in [0, 1), several times as fast.

    A key's leading bits and its index fit in one integer, and integers sort quickly. Keys that agree in those bits
    are then put right by their whole value.
    """
    index_bits = keys.shape[1].bit_length()
    packed = (keys * 2.0 ** (62 - index_bits)).astype(np.int64)
    packed <<= index_bits
    packed |= np.arange(keys.shape[1])
    packed.sort(axis=1)
    order: NDArray[np.int64] = packed & ((1 << index_bits) - 1)
    packed >>= index_bits
    for row in np.flatnonzero((packed[:, 1:] == packed[:, :-1]).any(axis=1)):
        order[row] = order[row][np.argsort(keys[row][order[row]], kind="stable")]
    return order


def _samples_and_keys(scheme: Scheme, numbers: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    if not scheme.has_procedure:
        return numbers[:, 0::2], numbers[:, 1::2]
    shuffled = np.repeat([not row.procedure for row in scheme.rows], [row.count for row in scheme.rows])
    lasts = np.cumsum(1 + shuffled) - 1
    # A procedure's allocations keep their order, so their keys simply rise.
    rising = np.arange(len(lasts)) / len(lasts)
    return numbers[:, lasts - shuffled], np.where(shuffled, numbers[:, lasts], rising)


def _pick_patterns(scheme: Scheme, samples: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.uint16]]:
    ranks = np.empty(samples.shape, np.int64)
    patterns = np.empty((len(samples), scheme.length), np.uint16)
    block = place = 0
    for row in scheme.rows:
        kind, blocks = row.kind, slice(block, block + row.count)
        if row.procedure:
            ranks[:, blocks] = codes = row.procedure.draw(samples[:, blocks])
        else:
            choices = kind.count if row.replacement else kind.count - np.arange(row.count)
            # The product is rounded to a double before its floor is taken. As u < 1, it stays below `choices`.
            picks = (samples[:, blocks] * choices).astype(np.int64)
            ranks[:, blocks] = picks if row.replacement else _ranks_without_replacement(picks)
            codes = kind.unrank(ranks[:, blocks]).reshape(len(samples), row.length)
        if kind.codes != scheme.codes:
            codes = np.array([scheme.codes.index(code) for code in kind.codes], np.uint16).take(codes)
        patterns[:, place : place + row.length] = codes
        block += row.count
        place += row.length
    return ranks, patterns


def _ranks_without_replacement(picks: NDArray[np.int64]) -> NDArray[np.int64]:
    """Turn each pick among the patterns that remain into a rank among all of them.

    Runs of picks are merged pairwise. A pick in the later run counts only patterns that the earlier run left, so it
    moves up by one for each taken pattern that has no more than that many untaken ones before it.
    """
    streams, count = picks.shape
    ranks = np.zeros((streams, 1 << (count - 1).bit_length()), np.int64)
    ranks[:, :count] = picks
    run = 1
    while run < count:
        pairs = ranks.reshape(-1, 2, run)
        pair = np.arange(len(pairs))[:, None]
        untaken_before = np.sort(pairs[:, 0], axis=1) - np.arange(run) + pair * _RANK_SPAN
        taken = np.searchsorted(untaken_before.ravel(), pairs[:, 1] + pair * _RANK_SPAN, side="right")
        pairs[:, 1] += taken - pair * run
        run *= 2
    return ranks[:, :count]


def _arrange(scheme: Scheme, patterns: NDArray[np.uint16], order: NDArray[np.int64]) -> NDArray[np.uint16]:
    """Lay each stream's blocks end to end in sorted order."""
    stream = np.arange(len(order))[:, None]
    distinct_sizes = {row.block_size for row in scheme.rows}
    if len(distinct_sizes) == 1:
        blocks = patterns.reshape(-1, distinct_sizes.pop())
        return blocks.take(order + stream * scheme.block_count, axis=0).reshape(patterns.shape)
    sizes = block_sizes(scheme)
    sorted_sizes = sizes.take(order).ravel()
    ends_as_drawn = (np.cumsum(sizes).take(order) + stream * scheme.length).ravel()
    sources = np.repeat(ends_as_drawn - np.cumsum(sorted_sizes), sorted_sizes)
    sources += np.arange(patterns.size)
    return patterns.take(sources).reshape(patterns.shape)
