"""examples/ist-factorial, with the International Stroke Trial's real participants."""

from collections import Counter

import pytest
from scipy.stats.contingency import association, crosstab

from tests import support
from tests.reference import REFERENCE, ROOT, needs_reference

pytestmark = [pytest.mark.django_db, needs_reference]
SHARES = {"main": {"A": 1 / 2, "N": 1 / 2}, "heparin": {"M": 1 / 4, "L": 1 / 4, "N": 1 / 2}}


@pytest.mark.parametrize("every", [8, pytest.param(1, marks=pytest.mark.slow)])
def test_both_margins_are_balanced_and_the_allocations_independent(tmp_path, every):
    header, *lines = (REFERENCE / "trials/ist.csv").read_text().splitlines()
    (tmp_path / "ist.csv").write_text("\n".join([header, *lines[::every]]))
    for command in (
        ["import_project", ROOT / "examples/ist-factorial/project.toml"],
        [
            "import_records",
            "ist-factorial",
            tmp_path / "ist.csv",
            "--site-column",
            "HOSPNUM",
            "--ignore-unknown-columns",
        ],
        ["randomize", "ist-factorial", "--all"],
        ["verify", "ist-factorial"],
    ):
        assert support.command(*command)[1] is None

    rows = {name: support.exported("export_allocations", "ist-factorial", "--randomization", name) for name in SHARES}

    for name, shares in SHARES.items():
        assert len(rows[name]) == len(lines[::every])
        for variable in ("age_band", "sex", "rconsc", "stype"):
            counts = Counter((row[variable], row["allocation"]) for row in rows[name])
            sizes = Counter(row[variable] for row in rows[name])
            # Simple randomization would be off by about 20 in the largest level of an eighth, and 60 of the whole.
            assert all(abs(counts[at, arm] - sizes[at] * shares[arm]) <= 8 for at in sizes for arm in shares)
    table = crosstab(*([row["allocation"] for row in rows[name]] for name in SHARES)).count
    assert association(table) < 4 / len(rows["main"]) ** 0.5
