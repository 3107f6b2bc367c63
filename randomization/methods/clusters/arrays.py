"""Names for the arrays and callbacks that the modules pass around, and their form as bytes."""

import json
import zlib
from collections.abc import Mapping
from io import BytesIO
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import ClusterError

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Codes = NDArray[np.uint8]


_MARK = b"trialdraw/clusters/1\n"


def pack(kind: str, facts: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> bytes:
    stream = BytesIO()
    stream.write(json.dumps([kind, facts, list(arrays)], sort_keys=True).encode() + b"\n")
    for array in arrays.values():
        np.save(stream, np.ascontiguousarray(array), allow_pickle=False)
    return _MARK + zlib.compress(stream.getbuffer(), 1)


def unpack(kind: str, data: bytes) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    damaged = ClusterError(f"This is not a stored {kind}, or it is damaged. Score the block again.")
    if data[: len(_MARK)] != _MARK:
        raise damaged
    try:
        stream = BytesIO(zlib.decompress(data[len(_MARK) :]))
    except zlib.error:
        raise damaged from None
    found, facts, names = json.loads(stream.readline())
    if found != kind:
        raise damaged
    return facts, {name: np.load(stream, allow_pickle=False) for name in names}
