"""A uniform sample of a block's allocations. It follows from the clusters' ids alone, so it cannot be re-rolled."""

import hashlib
import json
from collections.abc import Callable

import numpy as np

from . import limits
from .arrays import Codes
from .distribution import Tally
from .keeper import BestAllocations, Kept
from .space import Space


def sample_size(block_size: int) -> int:
    return limits.SAMPLE_SIZE if block_size <= limits.LARGE_BLOCK else limits.LARGE_BLOCK_SAMPLE_SIZE


def sample_batch(space: Space, batch: int) -> Codes:
    """Selection sampling: each cluster in turn takes code 1 with the chance (places left) / (clusters left)."""
    message = f"trialdraw/clusters/1\nsample\n{batch}\n{json.dumps(space.ids, separators=(',', ':'))}"
    stream = hashlib.shake_256(message.encode()).digest(4 * space.size * limits.SAMPLE_BATCH)
    words = np.frombuffer(stream, ">u4").reshape(space.size, -1)
    codes = np.empty(words.shape, np.uint8)
    places = np.full(limits.SAMPLE_BATCH, space.sizes[0], np.int64)
    for cluster in range(space.size):
        codes[cluster] = (words[cluster].astype(np.int64) * (space.size - cluster) >> 32) < places
        places -= codes[cluster]
    if space.first:
        codes ^= 1 - codes[0]
    return codes.T


def score_sample(
    space: Space,
    keeper: BestAllocations | None,
    tally: Tally | None,
    width: float,
    part: tuple[int, int],
    report: Callable[[float], None],
) -> None:
    """`part` is (i, n): the i-th of every n batches."""
    batches = sample_size(space.size) // limits.SAMPLE_BATCH
    for batch in range(part[0], batches, part[1]):
        report(batch / batches)
        codes = sample_batch(space, batch)
        scores = space.score_codes(codes)
        if tally is not None:
            tally.add_scores(scores, width)
        if keeper is not None:
            near = np.flatnonzero(scores <= keeper.limit)
            keeper.offer(Kept(np.packbits(codes[near], axis=1), np.ones(len(near), np.int64), scores[near]))
