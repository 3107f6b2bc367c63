"""Each folder here is what one release stored. Every later release must open it, so it is never made again."""

import csv
import gzip
import io
from pathlib import Path

RELEASES = sorted(folder.parent for folder in Path(__file__).parent.glob("*/trialdraw.sqlite3.gz"))


def heads_of(release):
    """By the slug of each of its trials, the latest hash of the audit trail."""
    return dict(line.split() for line in (release / "heads.txt").read_text().splitlines())


def export_command(file_name):
    slug, what = file_name.removesuffix(".csv").split("-")
    return [f"export_{what}", slug, "--unblinded"]


def unpack(release, folder):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "trialdraw.sqlite3").write_bytes(gzip.decompress((release / "trialdraw.sqlite3.gz").read_bytes()))
    return folder


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def assert_holds(store, release):
    """It verifies up to the hashes that the release gave, and exports all that it did. New columns do no harm."""
    heads, exports = heads_of(release), sorted(release.glob("*.csv"))
    proofs = [["verify", slug, "--head", head] for slug, head in heads.items()]
    outputs = store.run_all(*(export_command(file.name) for file in exports), *proofs)
    for file, output in zip(exports, outputs, strict=False):
        expected = rows(file.read_text())
        assert [{column: row[column] for column in expected[0]} for row in rows(output)] == expected
    assert [output.splitlines()[-1] for output in outputs[len(exports) :]] == ["Verified."] * len(heads)
