"""A job's files, as rows of the database."""

from collections.abc import Callable, Iterator

from trials.models import FilePiece, Job

PIECE_BYTES = 1_000_000


class PieceWriter:
    """Cuts what it is given into pieces, and hands each to `store` with its position."""

    def __init__(self, store: Callable[[int, bytes], None]) -> None:
        self._store = store
        self._waiting = bytearray()
        self._position = 0

    def write(self, data: bytes) -> None:
        self._waiting += data
        while len(self._waiting) > PIECE_BYTES:
            self._store_piece()

    def close(self) -> None:
        """Even an empty file gets a piece, so that it exists."""
        self._store_piece()

    def _store_piece(self) -> None:
        self._store(self._position, bytes(self._waiting[:PIECE_BYTES]))
        del self._waiting[:PIECE_BYTES]
        self._position += 1


def inputs(job: Job) -> dict[str, bytes]:
    names = job.pieces.filter(attempt=FilePiece.INPUT, position=0).order_by("pk").values_list("name", flat=True)
    return {name: b"".join(_pieces(job, FilePiece.INPUT, name)) for name in names}


def output_names(job: Job) -> list[str]:
    """Nothing is visible until the job is done, and then only what its last attempt wrote."""
    if job.state != Job.State.DONE:
        return []
    return list(job.pieces.filter(attempt=job.attempt, position=0).order_by("pk").values_list("name", flat=True))


def output(job: Job, name: str) -> Iterator[bytes]:
    if name not in output_names(job):
        raise FileNotFoundError(name)
    return _pieces(job, job.attempt, name)


def written(job: Job, name: str) -> Iterator[bytes]:
    """Read back a file that the running attempt has finished."""
    return _pieces(job, job.attempt, name)


def _pieces(job: Job, attempt: int, name: str) -> Iterator[bytes]:
    # A query for each, so that neither the whole file nor an open cursor is held during a slow download.
    for pk in list(job.pieces.filter(attempt=attempt, name=name).order_by("position").values_list("pk", flat=True)):
        yield bytes(FilePiece.objects.values_list("data", flat=True).get(pk=pk))
