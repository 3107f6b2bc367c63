"""The module's files in a trial's archive."""

import json
from collections.abc import Iterator
from importlib.resources import files

from randomization.allocation.exports import export_allocations, export_diagnostics
from randomization.allocation.method import METHODS
from randomization.kits.stock import export_kits
from randomization.models import Randomization, Secret
from trials.access import Access
from trials.actions.capture.erasure import identifiers
from trials.actions.capture.exports import Export
from trials.actions.conduct.archive import as_csv


def archive_files(access: Access) -> Iterator[tuple[str, bytes]]:
    """One that was never approved has no tables, but the trail has its secret's hash, so it has a proof."""
    names = Secret.objects.filter(run=access.project.run).values_list("randomization", flat=True)
    for name in sorted(set(names)):
        for file_name, content in _files_of_one(access.about(name)):
            yield Randomization(access.project, name).in_archive(file_name), content
    yield "verify.py", files("randomization").joinpath("inspector/verify.py").read_bytes()


def _files_of_one(access: Access) -> Iterator[tuple[str, bytes]]:
    randomization = Randomization.of(access)
    if randomization.version():
        yield "allocations.csv", as_csv(*_allocations(access))
        yield "diagnostics.csv", as_csv(*export_diagnostics(access))
    if randomization.kits.exists():
        yield "kits.csv", as_csv(*export_kits(access))
    proof = {
        "format": 1,
        "secrets": dict(randomization.secrets.values_list("number", "key_hex")),
        "kit_moves": dict(randomization.kit_moves.values_list("number", "text")),
        "data_cuts": dict(randomization.data_cuts.values_list("number", "text")),
    }
    for method in METHODS.values():
        proof |= method.proof(randomization)
    yield "proof.json", json.dumps(proof, indent=1, sort_keys=True).encode()


def _allocations(access: Access) -> Export:
    """The allocations export, without the present values of fields that have since been marked as identifiers."""
    headers, rows = export_allocations(access)
    hidden = {f"{reference}_now" for reference in identifiers(access.project)}.intersection(headers)
    if hidden:
        # Keep a real field whose own name ends in _now, unless its column was renamed to field_NAME.
        inputs = Randomization.of(access).allocations.values_list("inputs", flat=True)
        hidden -= {each for text in inputs for each in json.loads(text) if f"field_{each}" not in headers}
    kept = [at for at, header in enumerate(headers) if header not in hidden]
    return [headers[at] for at in kept], ([row[at] for at in kept] for row in rows)
