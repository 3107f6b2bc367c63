"""The methods' errors as refusals."""

from collections.abc import Iterator
from contextlib import contextmanager

from randomization.methods.clusters import ClusterError
from randomization.methods.schedules import ScheduleError
from randomization.methods.simulation import SimulationError
from trials.errors import Refusal


@contextmanager
def refusing(summary: str) -> Iterator[None]:
    try:
        yield
    except (ScheduleError, ClusterError) as error:
        raise Refusal(summary, [str(fault) for fault in error.faults]) from None
    except SimulationError as error:
        raise Refusal(summary, [str(error)]) from None
