"""Progress on standard error, for the commands that draw or test at length."""

from time import monotonic

from django.core.management.base import OutputWrapper

_SECONDS_BETWEEN_REPORTS = 2


class ProgressLines:
    """A progress callback that writes a line now and then."""

    def __init__(self, stream: OutputWrapper, verbosity: int) -> None:
        self._stream, self._verbosity, self._reported_at = stream, verbosity, monotonic()

    def __call__(self, share: float, stage: str) -> None:
        if self._verbosity and monotonic() - self._reported_at >= _SECONDS_BETWEEN_REPORTS:
            self._reported_at = monotonic()
            self._stream.write(f"{share:4.0%} {stage}", str)
