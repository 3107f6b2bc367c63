"""Other people's data, which is read where it is present and never committed."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = ROOT.parent / "shared" / "reference"
ABSENT = "../shared/reference is absent"

needs_reference = pytest.mark.skipif(not REFERENCE.is_dir(), reason=ABSENT)
