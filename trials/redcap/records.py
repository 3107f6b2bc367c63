"""content=record: exports and imports."""

from contextlib import suppress
from datetime import UTC, date, datetime, time

from django.core.exceptions import PermissionDenied
from django.http import HttpResponseBase, JsonResponse

from trials.access import READ_ONLY, Access
from trials.actions.capture.exports import export_records
from trials.actions.importing.import_columns import ImportOptions
from trials.actions.importing.import_records import import_records
from trials.dictionary.layout import Selection
from trials.errors import Refusal
from trials.redcap import answers
from trials.redcap.json_rows import read_json_rows
from trials.redcap.parameters import Parameters
from trials.roles import EDITING, Permission, roles_with

_DATA = "the API's data"
_LONGEST_REASON = 500


def require(access: Access, permission: Permission, what: str) -> None:
    if access.project.kept_in_redcap and permission in EDITING:
        raise PermissionDenied(READ_ONLY)
    if not access.may(permission):
        raise PermissionDenied(
            f"{access.actor} cannot {what}. That takes the role {' or '.join(roles_with(permission))}."
        )


def export(access: Access, asked: Parameters, kind: str) -> HttpResponseBase:
    require(access, Permission.EXPORT_RECORDS, "export records")
    asked.choice("type", ["flat"])
    asked.choice("csvDelimiter", [","])
    if asked.flag("combineCheckboxOptions"):
        raise Refusal("combineCheckboxOptions is not supported. Each option has a column of its own.")
    wanted = Selection(
        records=asked.listed("records"),
        fields=asked.listed("fields"),
        forms=asked.listed("forms"),
        events=asked.listed("events"),
        condition=asked.get("filterLogic", ""),
        changed_from=_moment(access, asked, "dateRangeBegin"),
        changed_until=_moment(access, asked, "dateRangeEnd", is_end=True),
        identifiers=not asked.flag("omitIdentifiers"),
        sites=asked.flag("exportDataAccessGroups"),
        labels=asked.choice("rawOrLabel", ["raw", "label"]) == "label",
        label_headers=asked.choice("rawOrLabelHeaders", ["raw", "label"]) == "label" and kind == answers.CSV,
        checkbox_labels=asked.flag("exportCheckboxLabel"),
        decimal_mark=asked.choice("decimalCharacter", ["", ".", ","]),
        zeros_if_unopened=not asked.flag("exportBlankForGrayFormStatus"),
    )
    return answers.table(kind, *export_records(access, wanted, what="records, by script"))


def _moment(access: Access, asked: Parameters, name: str, *, is_end: bool = False) -> datetime | None:
    """The range covers all that its ends could mean: the whole of a date, and both of a time that happened twice."""
    if not asked.get(name):
        return None
    try:
        moment = datetime.fromisoformat(asked[name])
    except ValueError:
        moment = None
    # Converting the first or the last year to UTC can overflow.
    if moment is None or not 1900 <= moment.year < 9999:
        raise Refusal(f"{name} must be a time from 1900 on, written YYYY-MM-DD HH:MM:SS.")
    if moment.tzinfo:
        return moment
    with suppress(ValueError):
        moment = datetime.combine(date.fromisoformat(asked[name]), time.max if is_end else time.min)
    meant = [moment.replace(tzinfo=access.project.zone(), fold=fold).astimezone(UTC) for fold in (0, 1)]
    return max(meant) if is_end else min(meant)


def import_(access: Access, asked: Parameters, kind: str) -> HttpResponseBase:
    """`kind` is the format of the answer, which need not be that of the data."""
    require(access, Permission.IMPORT_RECORDS, "import records")
    asked.choice("type", ["flat"])
    if "data" not in asked:
        raise Refusal("An import needs the parameter data.")
    if asked.get("csvDelimiter") in ("|", "^") and asked.get("format", "").lower() == answers.CSV:
        raise Refusal(f'csvDelimiter cannot be "{asked["csvDelimiter"]}" here. Use a comma, a semicolon or a tab.')
    if asked.flag("forceAutoNumber"):
        raise Refusal("forceAutoNumber is not supported. Give each record its name.")
    if len(reason := asked.get("reason", "")) > _LONGEST_REASON:
        raise Refusal(f"The reason is longer than the limit of {_LONGEST_REASON} characters.")
    options = ImportOptions(
        blanks_erase=asked.choice("overwriteBehavior", ["normal", "overwrite"]) == "overwrite",
        date_order=asked.choice("dateFormat", ["ymd", "dmy", "mdy"]),
        allow_lookalikes=asked.flag("allow_lookalikes"),
        reason=reason,
        missing_codes=asked.get("missing_codes", ""),
    )
    wanted, data = asked.choice("returnContent", ["count", "ids", "nothing"]), asked.data()
    table = read_json_rows(data, _DATA) if asked.choice("format", answers.FORMATS) == answers.JSON else None
    names = import_records(access, data, _DATA, options, table, "api").records if table is None or table.rows else []
    if wanted == "nothing":
        return answers.text("")
    if kind == answers.JSON:
        return JsonResponse({"count": len(names)} if wanted == "count" else names, safe=False)
    return answers.text(len(names)) if wanted == "count" else answers.table(kind, ["id"], [[name] for name in names])
