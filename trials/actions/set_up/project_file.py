"""A project's whole configuration, in and out: a TOML file and a REDCap dictionary."""

import tomllib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

import tomli_w

from trials.access import refuse_project_file
from trials.actions.set_up.import_dictionary import (
    EVENT_FILES,
    How,
    NamedFile,
    importing,
    model_problems,
    refuse_problems,
    replace_schema,
    with_event_files,
)
from trials.audit import chain
from trials.audit.kinds import Kind
from trials.dictionary.checks import repeated, schema_errors
from trials.dictionary.events_file import MAX_ARM
from trials.dictionary.fields import FieldSpec
from trials.dictionary.file import read_dictionary, write_dictionary
from trials.dictionary.schema import EVENT_EXTRAS, EventSpec, Schema, default_label
from trials.errors import Refusal
from trials.extensions import registry
from trials.models import Project, Site, schema_of
from trials.tables import DEFAULT_ENCODING, decode_text, header_key
from trials.toml_table import TomlTable

FORMAT = 1
MAX_BYTES = 5_000_000
PROJECT_FILE, DICTIONARY_FILE = "project.toml", "dictionary.csv"


def import_project(
    data: bytes,
    name: str,
    *,
    read_beside: Callable[[str], bytes],
    uploaded: Mapping[str, NamedFile] | None = None,
    encoding: str = DEFAULT_ENCODING,
    **how: Unpack[How],
) -> tuple[Project, list[str]]:
    """Makes or updates the project that the file names, and returns it with any warnings.

    `read_beside` gives the content of a file that the project file refers to, unless it was `uploaded` under its kind.
    For the rest, see `importing`.
    """
    table = _parse(data, name, encoding)
    slug, title = table.text("slug", None), table.text("title", None)
    named = {"dictionary": table.text("dictionary", None)} | {kind: table.text(f"{kind}_file") for kind in EVENT_FILES}
    for kind in ("events", "arms"):
        if named[kind] and kind in table:
            table.complain(f"{kind}_file", f"cannot be given as well as {kind}")
    refuse_problems(name, table.problems)
    files = {kind: (uploaded or {}).get(kind) or (file, read_beside(file)) for kind, file in named.items() if file}
    file, content = files["dictionary"]
    fields = read_dictionary(content, file, encoding=encoding)
    schema, warnings = with_event_files(_read_schema(table, fields), files, encoding)
    refuse_problems(name, table.problems + schema_errors(schema))
    with importing(slug, title, name, **how) as review:
        if user := how.get("user"):
            refuse_project_file(user, review.project)
        project, review.warnings = review.project, warnings
        project.title, project.time_zone = title, table.text("time_zone", project.time_zone)
        project.require_second_factor = table.flag("require_second_factor", project.require_second_factor)
        _store_sites(project, table.tables("sites"))
        refuse_problems(name, table.problems + model_problems(project))
        replace_schema(review, schema, name)
        review.warnings += _load_sections(project, table, name)
    return project, review.warnings


def export_project(project: Project, actor: str) -> dict[str, str]:
    """The text of each file, by name. Members are left out: accounts belong to a server, not to a design."""
    schema = schema_of(project)
    lists: dict[str, list[dict[str, Any]]] = {
        "forms": [{"name": name, "label": label} for name, label in schema.forms.items()],
        "arms": [{"number": number, "name": name} for number, name in schema.arms.items()],
        "events": [
            {"name": each.name, "label": each.label, "forms": list(each.forms)} | _filled(each.extras)
            for each in schema.named_events
        ],
        "sites": [_filled(site) for site in project.sites.values(*_SITE_KEYS)],
    }
    document = {
        "format": FORMAT,
        "slug": project.slug,
        "title": project.title,
        "time_zone": project.time_zone,
        "require_second_factor": project.require_second_factor,
        "dictionary": DICTIONARY_FILE,
        **{key: items for key, items in lists.items() if items},
        **{key: content for key, section in registry.sections.items() if (content := section.dump(project))},
    }
    chain.note(project, actor, chain.AuditEvent(Kind.EXPORTED, {"what": "project file", "unblinded": False}))
    return {PROJECT_FILE: tomli_w.dumps(document), DICTIONARY_FILE: write_dictionary(schema.fields.values())}


_SITE_KEYS = ("code", "name", "time_zone")


def _filled(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value}


def _parse(data: bytes, name: str, encoding: str) -> TomlTable:
    if len(data) > MAX_BYTES:
        raise Refusal(f"{name} is larger than the {MAX_BYTES // 1_000_000} MB allowed for a project file.")
    try:
        table = TomlTable(tomllib.loads(decode_text(data, name, encoding=encoding)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise Refusal(f"{name} is not valid TOML: {error}.") from error
    if table.whole_number("format", None, 1, 1_000) != FORMAT:
        raise Refusal(f"{name} has a newer format than this version of Trialdraw reads ({FORMAT}). Upgrade Trialdraw.")
    return table


def _read_schema(table: TomlTable, fields: Sequence[FieldSpec]) -> Schema:
    labels = {}
    for form in table.tables("forms"):
        name = form.text("name", None, longest=100)
        labels[name] = form.text("label") or default_label(name)
        form.finish()
    in_dictionary = {field.form: labels.get(field.form) or default_label(field.form) for field in fields}
    events = []
    for event in table.tables("events"):
        name = event.text("name", None)
        label, its_forms = event.text("label") or default_label(name), tuple(event.texts("forms"))
        events.append(EventSpec(name, label, its_forms, *map(event.text, EVENT_EXTRAS)))
        event.finish()
    arms: dict[int, str] = {}
    for arm in table.tables("arms"):
        if (number := arm.whole_number("number", None, 1, MAX_ARM)) in arms:
            arm.complain("number", "is used by another arm")
        arms[number] = arm.text("name", None)
        arm.finish()
    # A form with no fields yet is in the project file alone, which then gives the order.
    forms = labels if labels.keys() >= in_dictionary.keys() else in_dictionary | labels
    return Schema(forms, {field.name: field for field in fields}, tuple(events), arms)


def _store_sites(project: Project, tables: Sequence[TomlTable]) -> None:
    """Adds and renames sites. None is removed: imports of records make sites that no project file lists."""
    stored = {site.code: site for site in project.sites.all()}
    codes = [table.text("code", None) for table in tables]
    twice = repeated(header_key(code) for code in [*codes, *(stored.keys() - codes)])
    for code, table in zip(codes, tables, strict=True):
        site = stored.setdefault(code, Site(project=project, code=code))
        site.name, site.time_zone = table.text("name"), table.text("time_zone")
        table.finish()
        if header_key(code) in twice:
            table.complain("code", "is used by another site")
        table.problems.extend(model_problems(site))
        if not table.problems:
            site.save()


def _load_sections(project: Project, table: TomlTable, name: str) -> list[str]:
    warnings = []
    given = {key: table.table(key) for key in registry.sections}
    # A file with none of them leaves them all alone. In any other, one that is left out is empty.
    if any(key in table for key in given):
        for key, section in registry.sections.items():
            section.load(project, given[key])
    table.finish()
    refuse_problems(name, table.problems)
    for key, section in registry.sections.items():
        if key in table:
            errors, section_warnings = section.findings(project)
            refuse_problems(name, errors)
            warnings += section_warnings
    return warnings
