"""Simulations in chunks that any worker can draw, and that merge to the same table however they were split."""

import hashlib
import struct
import zlib
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from . import limits
from .draw import draw_batches
from .errors import Findings, ScheduleError
from .plan import Plan
from .seeds import Seeds

# Called with the share of the work that is done, from 0 to 1, and what is under way. It may raise to cancel.
Progress = Callable[[float, str], None]

# The run's hash, the first simulation's number, and how many there are.
_HEADER = struct.Struct(">32sII")
_CHUNK_PLACES = 5_000_000


def no_progress(share: float, stage: str) -> None:
    """The default progress callback, which does nothing."""


def check_simulations(plan: Plan, simulations: int, audit_simulations: Sequence[int] = ()) -> None:
    """Raise a ScheduleError if the simulations are beyond the limits. It draws nothing, so a form can call it.

    Args:
        plan: From `read_plan` or `parse_plan`.
        simulations: From 0 to 100,000, and at most 100,000,000 places in all.
        audit_simulations: The simulations to trace in the audit tables, each from 1 to `simulations`. With the
            schedule itself they may have 10,000,000 places.

    Source: docs/schedules.md, "Limits".

    >>> from randomization.methods import schedules
    >>> plan = schedules.parse_plan({"trial.xlsx": schedules.template_workbook()})
    >>> try:
    ...     schedules.check_simulations(plan, 10, audit_simulations=[11])
    ... except schedules.ScheduleError as error:
    ...     print(error)
    Simulation 11 cannot be audited: it is not among the 10 asked for.
    """
    findings = Findings()
    most = min(limits.MAX_SIMULATIONS, limits.MAX_SIMULATED_PLACES // plan.places)
    if not 0 <= simulations <= most:
        findings.refuse(
            f"Ask for 0 to {most:,} simulations, not {simulations:,}. The limits are {limits.MAX_SIMULATIONS:,} "
            f"simulations and {limits.MAX_SIMULATED_PLACES:,} simulated places, and this schedule has {plan.places:,}."
        )
    for number in audit_simulations:
        if not 1 <= number <= simulations:
            findings.refuse(f"Simulation {number} cannot be audited: it is not among the {simulations:,} asked for.")
    most_audited = limits.MAX_AUDITED_PLACES // plan.places - 1
    if len(set(audit_simulations)) > most_audited:
        findings.refuse(
            f"Audit at most {most_audited:,} simulations: the audit tables hold {limits.MAX_AUDITED_PLACES:,} places."
        )
    findings.raise_faults()


def split_simulations(plan: Plan, simulations: int) -> list[range]:
    """Split the simulations, numbered from 1, into ranges that each suit one call of `simulate_chunk`.

    Args:
        plan: From `read_plan` or `parse_plan`.
        simulations: How many, in the range of `check_simulations`.

    Source: docs/schedules.md, "Python".

    >>> from randomization.methods import schedules
    >>> plan = schedules.parse_plan({"trial.xlsx": schedules.template_workbook()})
    >>> schedules.split_simulations(plan, 50_000)
    [range(1, 41667), range(41667, 50001)]
    """
    check_simulations(plan, simulations)
    step = max(1, _CHUNK_PLACES // plan.places)
    return [range(first, min(first + step, simulations + 1)) for first in range(1, simulations + 1, step)]


def draw_simulations(
    plan: Plan, seeds: Seeds, numbers: range, progress: Progress = no_progress
) -> NDArray[np.unsignedinteger]:
    """Draw simulations, a row each. Each place has a column, which holds indexes into its list's `treatments`.

    Args:
        plan: From `read_plan` or `parse_plan`.
        seeds: The schedule's `Seeds`.
        numbers: Which simulations: consecutive numbers, from 1 up to the limit of `check_simulations`.
        progress: Called with the share done, from 0 to 1, and the stage. It may raise to cancel.

    Source: docs/schedules.md, "The draw, exactly".

    >>> from randomization.methods import schedules
    >>> plan = schedules.parse_plan({"trial.xlsx": schedules.template_workbook()})
    >>> table = schedules.draw_simulations(plan, schedules.Seeds([1, 2, 3, 4]), range(1, 4))
    >>> table.shape, table.sum(axis=1).tolist()
    ((3, 120), [60, 60, 60])
    """
    if numbers.step != 1 or numbers.start < 1:
        raise ScheduleError("Simulations are numbered from 1, and a chunk holds consecutive ones.")
    check_simulations(plan, numbers.stop - 1)
    table = np.empty((len(numbers), plan.places), _index_type(plan))
    done = 0
    for each in plan.lists:
        for batch, draw in draw_batches(each, seeds, numbers):
            rows = slice(batch.start - numbers.start, batch.stop - numbers.start)
            table[rows, each.offset : each.offset + each.length] = draw.treatments
            done += draw.treatments.size
            progress(done / table.size, "Drawing simulations")
    return table


def simulate_chunk(plan: Plan, seeds: Seeds, numbers: range, progress: Progress = no_progress) -> bytes:
    """Draw some of the simulations, on any worker, and return bytes for the `chunks` of `write_schedule`.

    Args:
        plan: From `read_plan` or `parse_plan`.
        seeds: The schedule's `Seeds`.
        numbers: Which simulations: consecutive numbers from 1 up, such as a range from `split_simulations`.
        progress: Called with the share done, from 0 to 1, and the stage. It may raise to cancel.

    Source: docs/schedules.md, "The draw, exactly".

    >>> from io import BytesIO
    >>> from randomization.methods import schedules
    >>> plan = schedules.parse_plan({"trial.xlsx": schedules.template_workbook()})
    >>> seeds = schedules.Seeds([1, 2, 3, 4])
    >>> chunks = [schedules.simulate_chunk(plan, seeds, numbers) for numbers in (range(1, 3), range(3, 6))]
    >>> notes = schedules.write_schedule(plan, seeds, lambda name: BytesIO(), simulations=5, chunks=chunks)
    >>> "simulations.csv" in notes["files"]
    True
    """
    table = draw_simulations(plan, seeds, numbers, progress)
    return _HEADER.pack(_run_hash(plan, seeds), numbers.start, len(numbers)) + zlib.compress(table.data, 1)


def merge_chunks(
    plan: Plan, seeds: Seeds, simulations: int, chunks: Iterable[bytes], progress: Progress = no_progress
) -> NDArray[np.unsignedinteger]:
    """The table of `draw_simulations`, from chunks in any order that hold each simulation exactly once."""
    table = np.empty((simulations, plan.places), _index_type(plan))
    merged = np.zeros(simulations, np.bool_)
    for chunk in chunks:
        try:
            run, first, count = _HEADER.unpack_from(chunk)
            if run != _run_hash(plan, seeds):
                raise ScheduleError("A chunk of simulations was drawn from another workbook or other seeds.")
            rows = slice(first - 1, first - 1 + count)
            if first < 1 or rows.stop > simulations or merged[rows].any():
                raise ScheduleError(f"Simulations {first} to {rows.stop} repeat others, or were not asked for.")
            content = zlib.decompress(chunk[_HEADER.size :])
            if len(content) != table[rows].nbytes:
                raise ScheduleError(f"The chunk that starts at simulation {first} is damaged. Draw it again.")
        except (struct.error, zlib.error) as error:
            raise ScheduleError("A chunk of simulations is damaged. Draw it again.") from error
        table[rows] = np.frombuffer(content, table.dtype).reshape(count, plan.places)
        merged[rows] = True
        progress(float(merged.mean()), "Merging simulations")
    if not merged.all():
        raise ScheduleError(f"No chunk holds simulation {merged.argmin() + 1}.")
    return table


def _index_type(plan: Plan) -> np.dtype[np.unsignedinteger]:
    # The byte order is fixed because chunks travel between machines.
    return np.dtype("u1" if all(len(each.treatments) <= 256 for each in plan.lists) else "<u2")


def _run_hash(plan: Plan, seeds: Seeds) -> bytes:
    return hashlib.sha256(f"{plan.fingerprint} {seeds.fingerprint} {seeds.run_type}".encode()).digest()
