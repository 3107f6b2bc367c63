"""Random numbers that can be replayed, and never re-rolled. Stored trials depend on every byte here."""

import hmac
from functools import lru_cache


def uniform(secret: bytes, purpose: str, number: int, index: int = 0) -> float:
    """A number from 0 up to 1, fixed by the secret, what it is for, and the allocation's number."""
    digest = _hmac(secret, f"trialdraw/draw/1\n{purpose}\n{number}\n{index}")
    # 53 bits are exactly what a double holds, so nothing is rounded and 1 cannot occur.
    return (int.from_bytes(digest[:8], "big") >> 11) / 2**53


def seal(secret: bytes, text: str) -> str:
    """Commits to text that has too few possible values for a plain hash to hide it."""
    return _hmac(secret, f"trialdraw/seal/1\n{text}").hex()


def _hmac(secret: bytes, text: str) -> bytes:
    keyed = _keyed(secret).copy()
    keyed.update(text.encode())
    return keyed.digest()


@lru_cache(maxsize=16)
def _keyed(secret: bytes) -> hmac.HMAC:
    """Cached, since taking in the key is slower than hashing a message."""
    return hmac.new(secret, digestmod="sha256")
