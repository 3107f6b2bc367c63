"""Random numbers that can be replayed, and never re-rolled. Stored trials depend on every byte here."""

import hmac


def uniform(secret: bytes, purpose: str, number: int, index: int = 0) -> float:
    """A number from 0 up to 1, fixed by the secret, what it is for, and the allocation's number."""
    digest = hmac.digest(secret, f"trialdraw/draw/1\n{purpose}\n{number}\n{index}".encode(), "sha256")
    # 53 bits are exactly what a double holds, so nothing is rounded and 1 cannot occur.
    return (int.from_bytes(digest[:8], "big") >> 11) / 2**53


def seal(secret: bytes, text: str) -> str:
    """Commits to text that has too few possible values for a plain hash to hide it."""
    return hmac.digest(secret, f"trialdraw/seal/1\n{text}".encode(), "sha256").hex()
