"""The module's files in a trial's archive."""

import json
from collections.abc import Iterator
from importlib.resources import files

from randomization.allocation.exports import export_allocations, export_clusters, export_diagnostics
from randomization.kits.stock import export_kits
from randomization.models import ListPage
from randomization.models.lists import catalog_of
from trials.access import Access
from trials.actions.capture.erasure import identifiers
from trials.actions.capture.exports import Export
from trials.actions.conduct.archive import as_csv
from trials.models.records import chunks


def archive_files(access: Access) -> Iterator[tuple[str, bytes]]:
    run = access.project.run
    yield "allocations.csv", as_csv(*_allocations(access))
    yield "diagnostics.csv", as_csv(*export_diagnostics(access))
    if run.kits.exists():
        yield "kits.csv", as_csv(*export_kits(access))
    if run.cluster_draws.exists():
        yield "clusters.csv", as_csv(*export_clusters(access))
    seals = {seal for version in run.list_versions.all() for each in catalog_of(version).lists for seal in each.pages}
    proof = {
        "format": 1,
        "secrets": dict(run.secrets.values_list("number", "key_hex")),
        "catalogs": dict(run.list_versions.values_list("number", "text")),
        "pages": {page.seal: page.text for some in chunks(seals) for page in ListPage.objects.filter(pk__in=some)},
        "cluster_draws": dict(run.cluster_draws.values_list("block", "text")),
        "kit_moves": dict(run.kit_moves.values_list("number", "text")),
        "data_cuts": dict(run.data_cuts.values_list("number", "text")),
    }
    yield "proof.json", json.dumps(proof, indent=1, sort_keys=True).encode()
    yield "verify.py", files("randomization").joinpath("inspector/verify.py").read_bytes()


def _allocations(access: Access) -> Export:
    """A field that was used, and later marked as an identifier, must not show what it holds now."""
    headers, rows = export_allocations(access)
    hidden = {f"{reference}_now" for reference in identifiers(access.project)}.intersection(headers)
    if hidden:
        # A field that is itself named like that has the column, unless it had to make way.
        inputs = access.project.run.allocations.values_list("inputs", flat=True)
        hidden -= {each for text in inputs for each in json.loads(text) if f"field_{each}" not in headers}
    kept = [at for at, header in enumerate(headers) if header not in hidden]
    return [headers[at] for at in kept], ([row[at] for at in kept] for row in rows)
