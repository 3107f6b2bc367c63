"""The allocation and diagnostics tables."""

import json
from collections.abc import Callable, Iterator
from typing import Any

from randomization.allocation.gate import VisibleAllocation, look, sees_arms
from randomization.clusters.serving import CLUSTER_KEYS, by_site
from randomization.design.freezing import required_version
from randomization.design.spec import DesignSpec
from randomization.lists.serving import PLACE_KEYS
from randomization.models import Allocation
from randomization.models.lists import catalog_of
from trials.access import Access
from trials.actions.capture.exports import Export, note_export
from trials.canonical import iso_time
from trials.models import Record, schema_of
from trials.models.records import values_of
from trials.roles import Permission
from trials.tables import field_headers

_COLUMNS = ["record", "site", "number", "randomized_at", "randomized_by", "source", "status", "fake_allocation"]


def export_allocations(access: Access) -> Export:
    """The columns of corrections, errors, code breaks and kits appear once the trial has any."""
    seen, designs = _look_at_all(access, "allocations")
    used = _distinct([*(design.inputs for design in designs), _list_factors(access)])
    now = values_of(Record(pk=each.record_id) for each in seen)
    corrected = {
        reference
        for each in seen
        for reference, value in each.inputs.items()
        if value != now[each.record_id].get(reference)
    }
    corrections = [reference for reference in _distinct([used, sorted(corrected)]) if reference in corrected]
    unblinded = access.may(Permission.SEE_CONCEALED)
    optional: dict[str, tuple[bool, Callable[[VisibleAllocation], object]]] = {
        "status_reason": (any(each.error_reason for each in seen), lambda each: each.error_reason),
        "code_broken_at": (
            any(each.code_broken_at for each in seen),
            lambda each: each.code_broken_at and iso_time(each.code_broken_at),
        ),
        "kit": (any(design.kits for design in designs) or any(each.kit for each in seen), lambda each: each.kit),
        "list_id": (designs[0].show_list_ids, lambda each: each.list_id),
        "allocation": (unblinded or sees_arms(access), lambda each: each.arm),
        "diagnostics": (unblinded, lambda each: each.diagnostics),
    }
    shown = {name: cell for name, (applies, cell) in optional.items() if applies}

    def rows() -> Iterator[list[object]]:
        for each in seen:
            inputs, status = each.inputs, "in_error" if each.error_reason else "valid"
            when = [iso_time(each.randomized_at), each.randomized_by]
            yield [
                *[each.record, each.site_code, each.number, *when, each.source, status, each.fake_arm],
                *(inputs.get(reference, "") for reference in used),
                *map(now[each.record_id].get, corrections),
                *(cell(each) for cell in shown.values()),
            ]

    now_columns = [f"{reference}_now" for reference in corrections]
    return [*_COLUMNS, *field_headers([*_COLUMNS, *optional, *now_columns], used), *now_columns, *shown], rows()


def export_diagnostics(access: Access) -> Export:
    """The columns of the REDCap minimization module's own export, and each arm's chance."""
    access.require(Permission.SEE_CONCEALED)
    seen, designs = _look_at_all(access, "diagnostics")
    latest = designs[0]
    modes = [mode for design in designs if design.minimizes for mode in design.modes]
    codes = _distinct([mode.codes for mode in modes])
    strata = _distinct([*(list(design.strata) for design in designs), _list_factors(access)])
    variables = _distinct([design.variables for design in designs])
    ranks = range(1, max((len(mode.arms) for mode in modes), default=0) + 1)
    named = [
        schema_of(access.project).record_field,
        latest.field,
        latest.time_field or "randomized_at",
        latest.fake_field or "fake_allocation",
    ]
    before, between = [*named, "rando_num", "stratify"], ["strata_records"]
    after = [
        *(f"minim_alloc_{rank}" for rank in ranks),
        *(f"minim_{total}_{code}" for total in ("total", "rtotal") for code in codes),
        "minim_initial",
        "minim_threshold",
        *(f"minim_random_{rank}" for rank in ranks[:-1]),
        "minim_random_details",
        *(f"minim_btotal_{code}" for code in codes),
        *(f"minim_ftotal_{code}_{variable}" for code in codes for variable in variables),
        "minim_max_diff",
        *(f"probability_{code}" for code in codes),
    ]
    after = after if modes else []
    after += [f"list_{key}" for key in PLACE_KEYS if any(design.uses_lists for design in designs)]
    after += [f"cluster_{key}" for key in CLUSTER_KEYS if any(design.by_cluster for design in designs)]
    after.append("design_version")
    only_variables = [variable for variable in variables if variable not in strata]

    def rows() -> Iterator[list[object]]:
        for each in seen:
            flat, inputs = _flat_diagnostics(each), each.inputs
            yield [
                *[
                    each.record,
                    each.arm,
                    iso_time(each.randomized_at),
                    each.fake_arm,
                    each.number,
                    flat.get("stratify"),
                ],
                *(inputs.get(reference) for reference in strata),
                flat.get("strata_records"),
                *(inputs.get(reference) for reference in only_variables),
                *(flat.get(column) for column in after),
            ]

    own = [*before, *between, *after]
    return [*before, *field_headers(own, strata), *between, *field_headers(own, only_variables), *after], rows()


def export_clusters(access: Access) -> Export:
    access.require(Permission.SEE_CONCEALED)
    note_export(access, "clusters")
    blocks = [draw.content["allocation"] for draw in access.project.run.cluster_draws.all()]
    given = [cluster for block in blocks for cluster in block["problem"]["block"]["clusters"]]
    rows = [
        [each.id, each.block, each.code, "intervention" if each.is_intervention else "control", *cluster["values"]]
        for each, cluster in zip(by_site(blocks).values(), given, strict=True)
    ]
    own = ["cluster", "block", "code", "arm"]
    return [
        *own,
        *field_headers(own, [each["name"] for block in blocks[:1] for each in block["problem"]["covariates"]]),
    ], rows


def _look_at_all(access: Access, what: str) -> tuple[list[VisibleAllocation], list[DesignSpec]]:
    """The run's allocations, and the designs that they used, after the one in force."""
    access.require(Permission.EXPORT_RECORDS)
    project = access.project
    in_force = required_version(project)
    note_export(access, what)
    allocations = access.narrow(project.run.allocations.order_by("number"), Permission.EXPORT_RECORDS, "record__site")
    seen = look(access, allocations, where=f"export of {what}", diagnostics=access.may(Permission.SEE_CONCEALED))
    used = project.design_versions.filter(pk__in=project.run.allocations.values("design_version")).order_by("-number")
    return seen, [version.spec for version in [in_force, *used]]


def _list_factors(access: Access) -> list[str]:
    return _distinct([list(catalog_of(version).factors) for version in access.project.run.list_versions.defer("text")])


def _distinct(lists: list[list[str]]) -> list[str]:
    return list(dict.fromkeys(item for items in lists for item in items))


def _flat_diagnostics(seen: VisibleAllocation) -> dict[str, Any]:
    if seen.source == Allocation.Source.IMPORTED or not seen.diagnostics:
        return {}
    diagnostics = json.loads(seen.diagnostics)
    if "minim_totals" not in diagnostics:
        place = {
            f"{part}_{key}": value for part in ("list", "cluster") for key, value in diagnostics.get(part, {}).items()
        }
        return place | {"stratify": int(diagnostics["stratify"]), "design_version": diagnostics["design_version"]}
    totals = diagnostics["minim_totals"]
    random = diagnostics["minim_random"] if diagnostics["minim_random"] != "none" else {}
    by_variable = zip(*(counts.values() for counts in totals["fields"].values()), strict=True)
    flat = {
        "stratify": int(diagnostics["stratify"]),
        "strata_records": diagnostics.get("strata_records"),
        "minim_initial": int(random.get("initial", False)),
        "minim_threshold": random.get("threshold"),
        "minim_random_details": random.get("details"),
        "minim_max_diff": max(max(counts) - min(counts) for counts in by_variable),
        "design_version": diagnostics["design_version"],
    }
    flat |= {f"minim_alloc_{rank}": code for rank, code in enumerate(diagnostics["minim_alloc"], 1)}
    flat |= {f"minim_random_{rank}": value for rank, value in enumerate(random.get("values", []), 1)}
    for code, counts in totals["fields"].items():
        flat |= {f"minim_ftotal_{code}_{variable}": count for variable, count in counts.items()}
        flat[f"minim_total_{code}"], flat[f"minim_btotal_{code}"] = totals["final"][code], totals["base"][code]
        flat[f"minim_rtotal_{code}"] = totals["random"][code]
        flat[f"probability_{code}"] = diagnostics["probabilities"][code]
    return flat
