import hashlib
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
# The start of each file's SHA-256, at its release.
RELEASED = {
    "randomization/migrations/0001_initial.py": "7c8a935e582295ec",
    "randomization/migrations/0002_live_trials.py": "e49fdd72ee551260",
    "trials/migrations/0001_initial.py": "abe00d266a0bf95d",
    "trials/migrations/0002_live_trials.py": "3fd49acdc6f2c503",
}


@pytest.mark.parametrize("path", RELEASED)
def test_a_released_migration_is_never_edited(path):
    assert hashlib.sha256((ROOT / path).read_bytes()).hexdigest().startswith(RELEASED[path])
