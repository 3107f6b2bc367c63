"""The archive's verifier has its own rule for a leading apostrophe, which must undo every release's guard."""

import csv
import re
from itertools import product

import pytest

from randomization.inspector.verify import rows_of
from trials.tables import write_csv

SHORT_TEXTS = ["".join(each) for length in range(5) for each in product("'=+-@\t\r\n 1.,:e\"", repeat=length)]
TEXTS = [*SHORT_TEXTS, "-3:30", "'-3:30", "+44 115", "'+44 115", "-1.5e-3", "'-1.5e-3", "''-1,5E+03", "-1\xa0250"]


def write_as_release_0_2_0(stream, headers, rows):
    """It guarded everything that begins like a formula, except a plain number."""

    def guarded(text):
        bare = text.lstrip("'")
        is_number = re.fullmatch(r"[+-]([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?", bare)
        return "'" + text if bare.startswith(tuple("=+-@\t\r\n")) and not is_number else text

    csv.writer(stream).writerows([headers, *(map(guarded, row) for row in rows)])


@pytest.mark.parametrize("write", [write_csv, write_as_release_0_2_0])
def test_the_verifier_reads_every_cell_as_it_was_before_it_was_written(write, tmp_path):
    path = tmp_path / "cells.csv"
    with path.open("w", encoding="utf-8", newline="") as file:
        write(file, ["first", "second"], [[text, text] for text in TEXTS])

    assert list(rows_of(path)) == [{"first": text, "second": text} for text in TEXTS]
