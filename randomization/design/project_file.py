"""The [randomization] table of a project file."""

from dataclasses import asdict
from itertools import zip_longest
from typing import Any

from randomization.design import spec
from randomization.design.freezing import review
from randomization.design.spec import ArmSpec, DesignSpec, ModeSpec
from randomization.models import (
    Arm,
    Design,
    DuplicateField,
    InitialCountField,
    Mode,
    SiteTarget,
    StratumField,
    Variable,
)
from randomization.models.drafts import FACTOR_CHOICES, REFERENCE_LENGTH, SETTINGS
from trials.dictionary.schema import Schema, split_reference
from trials.models import Project, schema_of
from trials.toml_table import TomlTable


class DesignSection:
    def load(self, project: Project, table: TomlTable) -> None:
        design = _read(table, project)
        if not table.problems:
            store_draft(project, design)

    def dump(self, project: Project) -> dict[str, Any] | None:
        design = Design.objects.filter(project=project).first()
        if design is None:
            return None
        draft = design.spec()
        settings = asdict(draft)
        if draft.minimizes:
            settings["random_factor"] = draft.random_factor or spec.NO_FACTOR
        for mode in settings["modes"]:
            mode["weights"] = dict(zip(mode["variables"], mode["weights"], strict=False))
        content: dict[str, Any] = _without_blanks(settings)
        return content

    def findings(self, project: Project) -> tuple[list[str], list[str]]:
        found = review(project)
        if project.run.is_live and not found.is_in_force:
            return found.errors, [*found.warnings, "The project is live, so the new design is only a draft."]
        return found.errors, found.warnings


def store_draft(project: Project, design: DesignSpec) -> None:
    """`design` is as the file states it: the draft works out what a missing random element means."""
    draft, _ = Design.objects.update_or_create(
        project=project, defaults={key: getattr(design, key) for key in SETTINGS}
    )
    for rows in (draft.strata, draft.initial_count_fields, draft.duplicate_fields, draft.site_targets, draft.modes):
        rows.all().delete()
    StratumField.objects.bulk_create(StratumField(design=draft, reference=each) for each in design.strata)
    InitialCountField.objects.bulk_create(
        InitialCountField(design=draft, reference=each) for each in design.initial_count_fields
    )
    DuplicateField.objects.bulk_create(DuplicateField(design=draft, reference=each) for each in design.duplicate_fields)
    sites = {site.code: site for site in project.sites.all()}
    SiteTarget.objects.bulk_create(
        SiteTarget(design=draft, site=sites[code], target=target) for code, target in design.site_targets.items()
    )
    for each in design.modes:
        mode = Mode.objects.create(design=draft, value=each.value)
        Arm.objects.bulk_create(Arm(mode=mode, **asdict(arm)) for arm in each.arms)
        Variable.objects.bulk_create(
            Variable(mode=mode, reference=variable, weight=weight)
            for variable, weight in zip_longest(each.variables, each.weights, fillvalue=1)
        )


def _without_blanks(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_blanks(each) for key, each in value.items() if each not in ("", None, (), {})}
    return [_without_blanks(each) for each in value] if isinstance(value, tuple) else value


def _read(table: TomlTable, project: Project) -> DesignSpec:
    schema = schema_of(project)

    def reference(key: str, default: str | None = "") -> str:
        return schema.complete_reference(table.text(key, default, longest=REFERENCE_LENGTH))

    design = DesignSpec(
        method=table.text("method", "minimization", spec.METHODS),
        blinded=table.flag("blinded", True),
        field=reference("field", None),
        fake_field=reference("fake_field"),
        diagnostic_field=reference("diagnostic_field"),
        time_field=reference("time_field"),
        on_submit=table.text("on_submit", longest=REFERENCE_LENGTH),
        on_submit_status=table.text("on_submit_status", "complete", spec.SUBMIT_STATUSES),
        reset_on_refusal=table.flag("reset_on_refusal", False),
        eligibility=table.text("eligibility"),
        strata=_references(table, "strata", schema),
        mode_field=reference("mode_field"),
        random_factor=table.text("random_factor", "", FACTOR_CHOICES),
        random_percent=table.number("random_percent", 0, 100),
        initial_random=table.whole_number("initial_random", 0, 0, 1_000_000_000),
        initial_count=table.text("initial_count", "project", spec.INITIAL_COUNTS),
        initial_count_fields=_references(table, "initial_count_fields", schema),
        earlier_values=table.text("earlier_values", "current", spec.EARLIER_VALUES),
        measure=table.text("measure", "totals", spec.MEASURES),
        preserve_ratio=table.flag("preserve_ratio", False),
        ratio_may_drift=table.flag("ratio_may_drift", False),
        show_list_ids=table.flag("show_list_ids", False),
        kits=table.flag("kits", False),
        target=table.whole_number("target", 0, 0, 1_000_000_000),
        site_targets=_read_site_targets(table.table("site_targets"), project),
        duplicate_fields=_references(table, "duplicate_fields", schema),
        modes=tuple(_read_mode(mode, schema) for mode in table.tables("modes")),
    )
    table.finish()
    return design


def _read_site_targets(table: TomlTable, project: Project) -> dict[str, int]:
    codes = list(project.sites.values_list("code", flat=True))
    targets = {code: table.whole_number(code, 0, 0, 1_000_000_000) for code in codes}
    table.finish()
    return {code: target for code, target in targets.items() if code in table}


def _references(table: TomlTable, key: str, schema: Schema) -> tuple[str, ...]:
    return tuple(schema.complete_reference(text)[:REFERENCE_LENGTH] for text in table.texts(key))


def _read_mode(table: TomlTable, schema: Schema) -> ModeSpec:
    arms = []
    for arm in table.tables("arms"):
        code, label = arm.text("code", None, longest=100), arm.text("label", longest=200)
        arms.append(ArmSpec(code, label, arm.whole_number("ratio", 1, 1, spec.MAX_RATIO)))
        arm.finish()
    variables = _references(table, "variables", schema)
    weights = _read_weights(table.table("weights"), variables)
    mode = ModeSpec(table.text("value", longest=100), tuple(arms), variables, weights)
    table.finish()
    return mode


def _read_weights(table: TomlTable, variables: tuple[str, ...]) -> tuple[int, ...]:
    keys = [reference if reference in table else split_reference(reference)[1] for reference in variables]
    weights = [table.whole_number(key, 1, 1, spec.MAX_WEIGHT) for key in keys]
    table.finish()
    return spec.stated_weights(weights)
