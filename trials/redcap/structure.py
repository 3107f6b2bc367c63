"""The API's read-only views of a project's set-up. Any member may have them."""

from collections.abc import Callable

from django.http import HttpResponseBase

from trials.access import Access
from trials.actions.capture.exports import has_repeats
from trials.dictionary.fields import OptionSpec
from trials.dictionary.file import API_HEADERS, dictionary_row, dictionary_table
from trials.dictionary.layout import check_names
from trials.dictionary.schema import EventSpec
from trials.errors import Refusal
from trials.extensions import registry
from trials.models import Project, schema_of
from trials.redcap import answers
from trials.redcap.parameters import Parameters

# The release of REDCap that clients are told this is. They choose their parameters by it.
REDCAP_VERSION = "14.7.0"
_REDCAPS_WORDS = {"event": "events", "arm": "arms", "formEventMapping": "form/event mappings"}


def _version(access: Access, asked: Parameters, kind: str) -> HttpResponseBase:
    return answers.text(REDCAP_VERSION)


def _project(access: Access, asked: Parameters, kind: str) -> HttpResponseBase:
    project = access.project

    def run_opened_at(number: int) -> str:
        return f"{project.runs.get(number=number).opened_at.astimezone(project.zone()):%Y-%m-%d %H:%M:%S}"

    facts = {
        "project_id": project.pk,
        "project_title": project.title,
        "creation_time": run_opened_at(1),
        "production_time": run_opened_at(project.run.number) if project.run.is_live else "",
        "in_production": int(project.run.is_live),
        "project_language": "English",
        "is_longitudinal": int(bool(schema_of(project).named_events)),
        "has_repeating_instruments_or_events": int(has_repeats(project.run)),
        "randomization_enabled": int(bool(registry.allocation_field_names(project))),
        **dict.fromkeys(_SWITCHED_OFF, 0),
        **dict.fromkeys(_NOT_KEPT, ""),
    }
    return answers.one(kind, facts)


_SWITCHED_OFF = (
    *("surveys_enabled", "scheduling_enabled", "record_autonumbering_enabled", "ddp_enabled"),
    *("display_today_now_button", "bypass_branching_erase_field_prompt"),
)
_NOT_KEPT = (
    *("purpose", "purpose_other", "project_notes", "custom_record_label", "secondary_unique_field"),
    *("project_irb_number", "project_grant_number", "project_pi_firstname", "project_pi_lastname"),
    *("missing_data_codes", "external_modules"),
)


def _metadata(access: Access, asked: Parameters, kind: str) -> HttpResponseBase:
    schema, fields, forms = schema_of(access.project), set(asked.listed("fields")), set(asked.listed("forms"))
    check_names("field", sorted(fields), {*schema.fields, *schema.columns})
    check_names("form", sorted(forms), schema.forms)
    specs = [
        each for each in schema.fields.values() if not (fields or forms) or each.name in fields or each.form in forms
    ]
    rows = map(dictionary_row, specs) if kind == answers.JSON else dictionary_table(specs)[1]
    return answers.table(kind, API_HEADERS, rows)


def _field_names(access: Access, asked: Parameters, kind: str) -> HttpResponseBase:
    schema, fields = schema_of(access.project), asked.listed("field")
    check_names("field", fields, {*schema.fields, *schema.columns})
    # As in REDCap, these are the columns that can be imported.
    rows = [
        [column.owner, column.code if isinstance(column, OptionSpec) else "", column.name]
        for column in (schema.fields[schema.record_field], *schema.columns.values())
        if column.type not in ("calc", "file") and (not fields or column.owner in fields)
    ]
    return answers.table(kind, ["original_field_name", "choice_value", "export_field_name"], rows)


def _instruments(access: Access, asked: Parameters, kind: str) -> HttpResponseBase:
    return answers.table(kind, ["instrument_name", "instrument_label"], schema_of(access.project).forms.items())


def _wanted_arms(project: Project, asked: Parameters) -> dict[int, str]:
    schema, wanted = schema_of(project), asked.listed("arms")
    # Clients tell a project without events by this refusal, and those in R compare it word for word.
    if not schema.named_events:
        raise Refusal(f"You cannot export {_REDCAPS_WORDS[asked['content']]} for classic projects")
    check_names("arm", wanted, [str(number) for number in schema.arm_names])
    return {number: name for number, name in schema.arm_names.items() if not wanted or str(number) in wanted}


def _wanted_events(project: Project, asked: Parameters) -> list[EventSpec]:
    arms = _wanted_arms(project, asked)
    return [event for event in schema_of(project).named_events if event.arm in arms]


def _arms(access: Access, asked: Parameters, kind: str) -> HttpResponseBase:
    return answers.table(kind, ["arm_num", "name"], _wanted_arms(access.project, asked).items())


def _events(access: Access, asked: Parameters, kind: str) -> HttpResponseBase:
    ids = dict(access.project.events.values_list("name", "pk"))
    headers = ["event_name", "arm_num", "day_offset", "offset_min", "offset_max"]
    rows = [
        [each.label, each.arm, *each.offsets, each.name, each.custom_label, ids.get(each.name)]
        for each in _wanted_events(access.project, asked)
    ]
    return answers.table(kind, [*headers, "unique_event_name", "custom_event_label", "event_id"], rows)


def _mapping(access: Access, asked: Parameters, kind: str) -> HttpResponseBase:
    rows = [[each.arm, each.name, form] for each in _wanted_events(access.project, asked) for form in each.forms]
    return answers.table(kind, ["arm_num", "unique_event_name", "form"], rows)


def _groups(access: Access, asked: Parameters, kind: str) -> HttpResponseBase:
    own = [
        [str(site), site.code, site.pk]
        for site in access.project.sites.all()
        if any(access.may_at(permission, site.pk) for permission in access.grants)
    ]
    return answers.table(kind, ["data_access_group_name", "unique_group_name", "data_access_group_id"], own)


CONTENTS: dict[str, Callable[[Access, Parameters, str], HttpResponseBase]] = {
    "version": _version,
    "project": _project,
    "metadata": _metadata,
    "exportFieldNames": _field_names,
    "instrument": _instruments,
    "event": _events,
    "arm": _arms,
    "formEventMapping": _mapping,
    "dag": _groups,
}
