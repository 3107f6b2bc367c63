"""A place in a list. It stands apart from `schedules`, so that serving a list loads no NumPy."""

from typing import NamedTuple


class Place(NamedTuple):
    """One allocation. A REDCap table has no blocks, and may have no ids."""

    id: str
    treatment: str
    superblock: int | None = None
    block: int | None = None
    block_kind: str = ""
    block_size: int | None = None
