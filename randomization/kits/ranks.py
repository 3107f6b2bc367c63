"""A visit's kits are found through an index, so that a large shelf costs no more than a small one.

Each kit has a secret rank, which shuffles the shelf. A draw picks a rank, and takes the next usable kits from there.
Stored trials depend on every byte here.
"""

from randomization.methods.draws import uniform

_RANKS = 2**53


def rank_of(first_key: bytes, kit: str) -> int:
    """From the randomization's first secret, so that it holds after a restore has brought another."""
    return int(uniform(first_key, f"kit rank {kit}", 0) * _RANKS)


def drawn_rank(key: bytes, number: int, earlier: int) -> int:
    """`number` is the allocation's, and `earlier` is how many kits the participant has had."""
    return int(uniform(key, "dispensing", number, earlier) * _RANKS)
