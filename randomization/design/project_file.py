"""The [randomization] and [randomizations] tables of a project file."""

import json
import re
from collections.abc import Mapping
from typing import Any

from randomization.allocation.method import METHODS, method_settings
from randomization.design import spec
from randomization.design.change_words import ONLY_CONCEALED, change_in_words
from randomization.design.freezing import review
from randomization.design.removal import require_removable
from randomization.design.settings import (
    LONGEST_CODE,
    LONGEST_LABEL,
    LONGEST_REFERENCE,
    MAX_COUNT,
    Holds,
    Setting,
    declared_by,
)
from randomization.design.spec import ArmSpec, DesignSpec
from randomization.design.stored import flattened
from randomization.design.visits import VisitSpec
from randomization.models import Design, Randomization
from trials.addresses import LONGEST_NAME, MAIN, NAME_PATTERN, NAME_RULE
from trials.dictionary.schema import Schema, split_reference
from trials.models import Project, schema_of
from trials.toml_table import TomlTable


class DesignSection:
    """[randomization], the main one."""

    change_in_words = staticmethod(change_in_words)

    def load(self, project: Project, table: TomlTable) -> None:
        if any(table):
            load_draft(project, MAIN, table)

    def dump(self, project: Project) -> dict[str, Any] | None:
        draft = Randomization(project).draft()
        return dump_draft(draft) if draft else None

    def findings(self, project: Project) -> tuple[list[str], list[str]]:
        draft = Randomization(project).draft()
        return _findings(draft) if draft else (["[randomization] is empty."], [])


class NamedDesignsSection:
    """[randomizations.NAME], for each of the others. One that is not named is removed."""

    def change_in_words(self, old: Mapping[str, Any] | None, new: Mapping[str, Any]) -> list[str]:
        before = old or {}
        lines = [f"Removed the randomization {name}" for name in before if name not in new]
        for name, draft in new.items():
            if name not in before:
                lines.append(f"Added the randomization {name}")
            if draft != before.get(name):
                lines += [f"{name}: {line}" for line in change_in_words(before.get(name), draft)]
        return lines or [ONLY_CONCEALED]

    def load(self, project: Project, table: TomlTable) -> None:
        for name in table:
            if name == MAIN:
                table.complain(name, "is written [randomization]")
            elif re.fullmatch(NAME_PATTERN, name) and len(name) <= LONGEST_NAME:
                load_draft(project, name, table.table(name))
            else:
                table.complain(name, f"must be named by {NAME_RULE}")
        left_out = [draft for draft in _named_drafts(project) if draft.randomization not in table]
        project.designs.filter(pk__in=[draft.pk for draft in left_out]).delete()
        for draft in left_out:
            require_removable(Randomization(project, draft.randomization))

    def dump(self, project: Project) -> dict[str, Any] | None:
        return {draft.randomization: dump_draft(draft) for draft in _named_drafts(project)} or None

    def findings(self, project: Project) -> tuple[list[str], list[str]]:
        lacks_main = _named_drafts(project) and not Randomization(project).draft()
        errors = ["The main randomization, [randomization], is missing."] if lacks_main else []
        warnings: list[str] = []
        for draft in _named_drafts(project):
            about, (its_errors, its_warnings) = Randomization(project, draft.randomization).about, _findings(draft)
            errors += map(about, its_errors)
            warnings += map(about, its_warnings)
        return errors, warnings


def _named_drafts(project: Project) -> list[Design]:
    return list(project.designs.exclude(randomization=MAIN).order_by("pk"))


def load_draft(project: Project, name: str, table: TomlTable) -> None:
    schema = schema_of(project)
    method = table.text("method", next(iter(METHODS)), METHODS)
    stated = _read_settings(table, declared_by(DesignSpec) | method_settings(), schema) | {
        "strata": _references(table, "strata", schema),
        "duplicate_fields": _references(table, "duplicate_fields", schema),
        "site_targets": _read_site_targets(table.table("site_targets"), project),
        "modes": [_read_mode(mode, schema) for mode in table.tables("modes")],
        "visits": [_read_row(visit, VisitSpec, schema) for visit in table.tables("visits")],
    }
    table.finish()
    if not table.problems:
        Design.objects.update_or_create(
            project=project, randomization=name, defaults={"method": method, "stated_json": json.dumps(stated)}
        )


def dump_draft(design: Design) -> dict[str, Any]:
    draft = design.spec()
    settings = flattened(draft)
    settings |= draft.settings.stated(settings["modes"])
    for mode in settings["modes"]:
        mode["weights"] = dict(zip(mode["variables"], mode["weights"], strict=False))
    content: dict[str, Any] = _without_blanks(settings)
    return content


def _findings(draft: Design) -> tuple[list[str], list[str]]:
    project = draft.project
    found = review(Randomization(project, draft.randomization))
    warnings = list(found.warnings)
    if unused := draft.unused_settings():
        warnings.append(f"These settings belong to another method, and have no effect: {', '.join(unused)}.")
    if project.run.is_live and not found.is_in_force:
        warnings.append("The project is live, so the new design is only a draft.")
    return found.errors, warnings


def _without_blanks(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_blanks(each) for key, each in value.items() if each not in ("", None, (), {})}
    return [_without_blanks(each) for each in value] if isinstance(value, tuple) else value


def _read_settings(table: TomlTable, declared: Mapping[str, Setting], schema: Schema) -> dict[str, Any]:
    return {name: _read_setting(table, name, each, schema) for name, each in declared.items()}


def _read_setting(table: TomlTable, name: str, setting: Setting, schema: Schema) -> object:
    default = None if setting.required else setting.default
    match setting.holds:
        case Holds.FLAG:
            return table.flag(name, setting.default)
        case Holds.FLAG_OR_BLANK:
            return table.flag(name, setting.default) if name in table else None
        case Holds.COUNT:
            return table.whole_number(name, default, 0, MAX_COUNT)
        case Holds.RATIO:
            return table.whole_number(name, default, 1, spec.MAX_RATIO)
        case Holds.WEIGHT:
            return table.whole_number(name, default, 1, spec.MAX_WEIGHT)
        case Holds.ARM_CODE:
            return table.text(name, default, longest=LONGEST_CODE)
        case Holds.LABEL:
            return table.text(name, default, longest=LONGEST_LABEL)
        case Holds.PERCENT:
            return table.number(name, 0, 100)
        case Holds.CHOICE:
            return table.text(name, default, setting.choices)
        case Holds.EXPRESSION:
            return table.text(name, default)
        case Holds.RANDOMIZATION:
            return table.text(name, default, longest=LONGEST_NAME)
        case Holds.FORM:
            return table.text(name, default, longest=LONGEST_REFERENCE)
        case Holds.INPUT_FIELDS:
            return _references(table, name, schema)
        case _:
            return schema.complete_reference(table.text(name, default, longest=LONGEST_REFERENCE))


def _read_site_targets(table: TomlTable, project: Project) -> dict[str, int]:
    targets = {site.code: table.whole_number(site.code, 0, 0, MAX_COUNT) for site in project.sites.all()}
    table.finish()
    return {code: target for code, target in targets.items() if code in table}


def _references(table: TomlTable, key: str, schema: Schema) -> tuple[str, ...]:
    return tuple(schema.complete_reference(text)[:LONGEST_REFERENCE] for text in table.texts(key))


def _read_row(table: TomlTable, owner: type, schema: Schema) -> dict[str, Any]:
    """An arm or a visit, which has nothing but its declared settings."""
    row = _read_settings(table, declared_by(owner), schema)
    table.finish()
    return row


def _read_mode(table: TomlTable, schema: Schema) -> dict[str, Any]:
    arms = [_read_row(arm, ArmSpec, schema) for arm in table.tables("arms")]
    variables = _references(table, "variables", schema)
    weights = _read_weights(table.table("weights"), variables)
    value = table.text("value", longest=LONGEST_CODE)
    table.finish()
    return {"value": value, "arms": arms, "variables": variables, "weights": weights}


def _read_weights(table: TomlTable, variables: tuple[str, ...]) -> tuple[int, ...]:
    keys = [reference if reference in table else split_reference(reference)[1] for reference in variables]
    weights = [table.whole_number(key, 1, 1, spec.MAX_WEIGHT) for key in keys]
    table.finish()
    return spec.stated_weights(weights)
