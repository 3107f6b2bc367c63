"""What must be true of a store after any faults."""

import csv
import io
import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from benchmarks.crowd import Told
from benchmarks.live_trial import ARMS, FURTHER, LEVELS, REFILL_KITS, SLUG
from benchmarks.server import Store

# Each of these kinds of job writes one such entry, in the transaction that ends it.
_ENTRY_OF_JOB = {"import_records": "imported", "generate_schedule": "schedule_generated"}


def problems(store: Store, told: Sequence[Told], log: str) -> list[str]:
    stored = list(csv.DictReader(io.StringIO(store.run("export_allocations", SLUG))))
    jobs = store.query("SELECT kind, state, result_json, failure_json FROM trials_job")
    by_people = "SELECT kind, count(*) FROM trials_auditentry WHERE actor IN (SELECT username FROM auth_user)"
    entries = dict(store.query(f"{by_people} GROUP BY kind"))
    with store.spawn("verify", SLUG) as verify:
        mismatch = verify.communicate()[1]
    return [
        *in_allocations(told, stored),
        *in_jobs(jobs, entries, sum(row["source"] == "batch" for row in stored)),
        *([f"verify failed: {mismatch}"] if verify.returncode else []),
        *(f'The log holds "{word}".' for word in (*ARMS, *LEVELS) if word in log),
    ]


def in_allocations(told: Iterable[Told], stored: Sequence[Mapping[str, str]]) -> Iterator[str]:
    kept = {(int(row["record"]), int(row["number"]), row["kit"]) for row in stored}
    for record, number, kit in sorted({each[:3] for each in told} - kept):
        yield f"Record {record} was told number {number} and kit {kit}, which the store does not hold."
    for column in ("record", "kit"):
        given = Counter(row[column] for row in stored)
        yield from (f"The {column} {name} has {count} allocations." for name, count in given.items() if count > 1)
    if sorted(int(row["number"]) for row in stored) != list(range(1, len(stored) + 1)):
        yield "The numbers have a gap or a repeat."


def half_made(allocations: Iterable[tuple[int, str]]) -> Iterator[str]:
    """Given each allocation's record and randomization, in a trial that makes two together."""
    made = set(allocations)
    for record in sorted({record for record, _ in made}):
        yield from (f"Record {record} lacks {name}." for name in ("main", FURTHER) if (record, name) not in made)


def in_refills(told: Iterable[tuple[int, str]], stored: Sequence[tuple[int, str]]) -> Iterator[str]:
    """Both have each record and kit of the second visit."""
    for record, kit in sorted(set(told) - set(stored)):
        yield f"Record {record} was told to take kit {kit}, which the store does not hold for them."
    counts = Counter(record for record, _ in stored)
    yield from (
        f"Record {record} got {count} kits at one visit." for record, count in counts.items() if count != REFILL_KITS
    )


def in_jobs(jobs: Sequence[Sequence[str]], entries: Mapping[str, int], batched: int) -> Iterator[str]:
    yield from (f"A job of {kind} is {state}: {failure}" for kind, state, _, failure in jobs if state != "done")
    done = Counter(kind for kind, state, *_ in jobs if state == "done")
    for kind, entry in _ENTRY_OF_JOB.items():
        if done[kind] != entries.get(entry, 0):
            yield f"{done[kind]} jobs of {kind} are done, but {entries.get(entry, 0)} took effect."
    tallied = sum(json.loads(result).get("randomized", 0) for kind, _, result, _ in jobs if kind == "randomize_batch")
    if tallied != batched:
        yield f"The batches say that they randomized {tallied}, but they randomized {batched}."
