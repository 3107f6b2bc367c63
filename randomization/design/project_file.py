"""The [randomization] table of a project file."""

import json
from dataclasses import asdict
from itertools import zip_longest
from typing import Any

from randomization.allocation.method import METHODS, method_settings
from randomization.design import spec
from randomization.design.freezing import review
from randomization.design.settings import MAX_COUNT, Holds, Setting, declared_by
from randomization.design.spec import ArmSpec, DesignSpec, ModeSpec
from randomization.design.stored import flattened
from randomization.models import (
    Arm,
    Design,
    DuplicateField,
    Mode,
    SiteTarget,
    StratumField,
    Variable,
)
from randomization.models.drafts import REFERENCE_LENGTH
from trials.dictionary.schema import Schema, split_reference
from trials.models import Project, Site, schema_of
from trials.toml_table import TomlTable


class DesignSection:
    def load(self, project: Project, table: TomlTable) -> None:
        schema = schema_of(project)
        method = table.text("method", next(iter(METHODS)), METHODS)
        stated = {
            name: _read_setting(table, name, each, schema)
            for name, each in (declared_by(DesignSpec) | method_settings()).items()
        }
        strata, duplicates = _references(table, "strata", schema), _references(table, "duplicate_fields", schema)
        targets = _read_site_targets(table.table("site_targets"), project)
        modes = [_read_mode(mode, schema) for mode in table.tables("modes")]
        table.finish()
        if table.problems:
            return
        draft, _ = Design.objects.update_or_create(
            project=project, defaults={"method": method, "stated_json": json.dumps(stated)}
        )
        for rows in (draft.strata, draft.duplicate_fields, draft.site_targets, draft.modes):
            rows.all().delete()
        StratumField.objects.bulk_create(StratumField(design=draft, reference=each) for each in strata)
        DuplicateField.objects.bulk_create(DuplicateField(design=draft, reference=each) for each in duplicates)
        SiteTarget.objects.bulk_create(SiteTarget(design=draft, site=site, target=n) for site, n in targets.items())
        for mode in modes:
            _store_mode(draft, mode)

    def dump(self, project: Project) -> dict[str, Any] | None:
        design = Design.objects.filter(project=project).first()
        if design is None:
            return None
        draft = design.spec()
        settings = flattened(draft) | draft.settings.stated()
        for mode in settings["modes"]:
            mode["weights"] = dict(zip(mode["variables"], mode["weights"], strict=False))
        content: dict[str, Any] = _without_blanks(settings)
        return content

    def findings(self, project: Project) -> tuple[list[str], list[str]]:
        found = review(project)
        warnings = list(found.warnings)
        if unused := Design.objects.get(project=project).unused_settings():
            warnings.append(f"These settings belong to another method, and have no effect: {', '.join(unused)}.")
        if project.run.is_live and not found.is_in_force:
            warnings.append("The project is live, so the new design is only a draft.")
        return found.errors, warnings


def _store_mode(draft: Design, read: ModeSpec) -> None:
    mode = Mode.objects.create(design=draft, value=read.value)
    Arm.objects.bulk_create(Arm(mode=mode, **asdict(arm)) for arm in read.arms)
    Variable.objects.bulk_create(
        Variable(mode=mode, reference=variable, weight=weight)
        for variable, weight in zip_longest(read.variables, read.weights, fillvalue=1)
    )


def _without_blanks(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_blanks(each) for key, each in value.items() if each not in ("", None, (), {})}
    return [_without_blanks(each) for each in value] if isinstance(value, tuple) else value


def _read_setting(table: TomlTable, name: str, setting: Setting, schema: Schema) -> object:
    default = None if setting.required else setting.default
    match setting.holds:
        case Holds.FLAG:
            return table.flag(name, setting.default)
        case Holds.COUNT:
            return table.whole_number(name, default, 0, MAX_COUNT)
        case Holds.PERCENT:
            return table.number(name, 0, 100)
        case Holds.CHOICE:
            return table.text(name, default, setting.choices)
        case Holds.EXPRESSION:
            return table.text(name, default)
        case Holds.FORM:
            return table.text(name, default, longest=REFERENCE_LENGTH)
        case Holds.INPUT_FIELDS:
            return _references(table, name, schema)
        case _:
            return schema.complete_reference(table.text(name, default, longest=REFERENCE_LENGTH))


def _read_site_targets(table: TomlTable, project: Project) -> dict[Site, int]:
    targets = {site: table.whole_number(site.code, 0, 0, MAX_COUNT) for site in project.sites.all()}
    table.finish()
    return {site: target for site, target in targets.items() if site.code in table}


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
