"""The table of drawn clusters."""

from collections.abc import Iterator

from randomization.clusters.server import by_site
from randomization.models import Randomization, all_of
from trials.access import Access
from trials.actions.capture.exports import Export, note_export
from trials.actions.conduct.archive import as_csv
from trials.roles import Permission
from trials.tables import field_headers


def export_clusters(access: Access) -> Export:
    access.require(Permission.SEE_CONCEALED)
    randomization = Randomization.of(access)
    note_export(access, "clusters")
    blocks = [draw.content["allocation"] for draw in randomization.cluster_draws.all()]
    given = [cluster for block in blocks for cluster in block["problem"]["block"]["clusters"]]
    problem = blocks[0]["problem"] if blocks else {"covariates": []}
    design = problem.get("design", {})
    steps = [f"step {step + 1}" for step in range(design.get("wedge") or 0)]
    names = steps or [name for name, _ in design.get("arms", ())] or ["intervention", "control"]
    strata = ["stratum"] if design.get("stratify") else []
    rows = [
        [each.id, each.block, each.code, names[each.arm], *map(cluster.get, strata), *cluster["values"]]
        for each, cluster in zip(by_site(blocks).values(), given, strict=True)
    ]
    own = ["cluster", "block", "code", "arm", *strata]
    return [*own, *field_headers(own, [each["name"] for each in problem["covariates"]])], rows


def archive_files(access: Access) -> Iterator[tuple[str, bytes]]:
    for each in all_of(access.project):
        if each.cluster_draws.exists():
            yield each.in_archive("clusters.csv"), as_csv(*export_clusters(access.about(each.name)))
