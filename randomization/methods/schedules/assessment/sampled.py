"""The same figures from simulated schedules, for where an exact answer would cost too much."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..draw import draw_from
from ..plan import Scheme
from .walk import Ratio

Floats = NDArray[np.float64]
LONGEST_RUN_REPORTED = 10
_BATCH_CELLS = 1_000_000
# The range by position is taken over imbalances up to this, each met at least so often.
_LARGEST_IMBALANCE_IN_RANGE, _FEWEST_SAMPLES_IN_RANGE = 7, 100


@dataclass(frozen=True)
class Samples:
    # For each schedule.
    guess_share: Floats
    max_imbalance: Floats
    final_imbalance: Floats
    longest_run: Floats
    run_shares: Floats
    """A row for each schedule: the share of its places in runs of 1, 2 and so on, the last with all longer ones."""
    # For each position.
    guesses: Floats
    guess_errors: Floats
    lowest_guesses: Floats
    highest_guesses: Floats


def schedules_of(scheme: Scheme, count: int, seed: int) -> Iterator[NDArray[np.uint16]]:
    """Draw `count` schedules in batches, with the code that draws real schedules."""
    generator, step = np.random.default_rng(seed), max(1, _BATCH_CELLS // (scheme.length * len(scheme.codes)))
    for first in range(0, count, step):
        yield draw_from(scheme, generator.random((min(step, count - first), scheme.numbers_needed))).treatments


def sample(scheme: Scheme, ratio: Ratio, count: int, seed: int, progress: Callable[[float], None]) -> Samples:
    length, parts = scheme.length, []
    squares, (faced, right) = np.zeros(length), np.zeros((2, length * (_LARGEST_IMBALANCE_IN_RANGE + 1)))
    done = 0
    for schedules in schedules_of(scheme, count, seed):
        scores, gaps = _guesses_and_gaps(schedules, ratio)
        before = np.ceil(np.pad(gaps[:, :-1], ((0, 0), (1, 0)))).astype(np.int64)
        cells = (np.minimum(before, _LARGEST_IMBALANCE_IN_RANGE) * length + np.arange(length)).ravel()
        faced += np.bincount(cells, minlength=len(faced))
        right += np.bincount(cells, scores.ravel(), len(faced))
        squares += (scores**2).sum(axis=0)
        parts.append((scores.mean(axis=1), gaps.max(axis=1), gaps[:, -1].copy(), *_runs(schedules)))
        progress((done := done + len(schedules)) / count)
    faced, right = faced.reshape(-1, length), right.reshape(-1, length)
    means = right.sum(axis=0) / count
    given = np.where(faced >= _FEWEST_SAMPLES_IN_RANGE, right / np.maximum(faced, 1), means)
    errors = np.sqrt(np.maximum(squares / count - means**2, 0) / (count - 1))
    share, widest, final, longest, runs = map(np.concatenate, zip(*parts, strict=True))
    return Samples(share, widest, final, longest, runs, means, errors, given.min(axis=0), given.max(axis=0))


def _guesses_and_gaps(schedules: NDArray[np.uint16], ratio: Ratio) -> tuple[Floats, Floats]:
    given = schedules == np.arange(len(ratio.terms))[:, None, None]
    shares = np.array(ratio.terms, np.float64)[:, None, None] * np.arange(1, schedules.shape[1] + 1)
    surpluses = given.cumsum(axis=2) * float(ratio.total) - shares
    ahead = surpluses - given * float(ratio.total)
    guessed = ahead == ahead.min(axis=0)
    return (guessed & given).any(axis=0) / guessed.sum(axis=0), np.ptp(surpluses, axis=0) / ratio.total


def _runs(schedules: NDArray[np.uint16]) -> tuple[Floats, Floats]:
    count, length = schedules.shape
    begins = np.ones(schedules.shape, np.bool_)
    begins[:, 1:] = schedules[:, 1:] != schedules[:, :-1]
    starts = np.flatnonzero(begins)
    lengths, owners = np.diff(starts, append=schedules.size), starts // length
    cells = owners * LONGEST_RUN_REPORTED + np.minimum(lengths, LONGEST_RUN_REPORTED) - 1
    shares = np.bincount(cells, lengths, count * LONGEST_RUN_REPORTED).reshape(count, -1) / length
    return np.maximum.reduceat(lengths, np.flatnonzero(starts % length == 0)).astype(np.float64), shares
