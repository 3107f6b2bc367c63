"""The REDCap minimization module's exported settings, as the [randomization] table of a project file."""

import io
import json
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from trials.dictionary.schema import SITE, Schema, join_reference
from trials.errors import Refusal
from trials.tables import DEFAULT_ENCODING, decode_text

MAX_BYTES, MOST_MODULES = 5_000_000, 200
TABLE_KEYS = (
    *("method", "field", "time_field", "fake_field", "diagnostic_field", "eligibility", "blinded", "strata", "modes"),
    *("on_submit", "on_submit_status", "reset_on_refusal"),
)
"""Besides the method's own, the keys that the module's settings decide."""
_LEFT_OUT = {
    "rando-manual-roles": "manual allocations are entered here by data managers and statisticians, and approved",
    "diag-download": "statisticians download diagnostics here",
    "testrun-status": "test runs are simulations here, under Planning",
}
# REDCap keeps these for every module.
_NOT_SETTINGS = ("enabled", "version")
_INITIAL_COUNTS = {"": "project", "S": "stratum", "C": "fields"}


@dataclass(frozen=True)
class Translation:
    table: dict[str, Any]
    notes: list[str]
    times_are_utc: bool


def read_settings(data: bytes, name: str, encoding: str = DEFAULT_ENCODING) -> dict[str, Any]:
    """Values by key, from REDCap's zip file or from the settings.json in it."""
    if len(data) > MAX_BYTES:
        raise Refusal(f"{name} is larger than the {MAX_BYTES // 1_000_000} MB allowed for a module's settings.")
    contents = _unzipped(data, name) if data.startswith(b"PK") else [data]
    found = [
        each
        for content in contents
        if "rando-field" in (each := _by_key(decode_text(content, name, encoding=encoding), name))
    ]
    if len(found) != 1:
        fault = "has the settings of several minimization modules" if found else "has no setting rando-field"
        raise Refusal(f"{name} {fault}. In REDCap's External Modules, export the minimization module's settings.")
    return found[0]


def _unzipped(data: bytes, name: str) -> list[bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [each for each in archive.infolist() if each.filename.rpartition("/")[2] == "settings.json"]
            if len(members) > MOST_MODULES or sum(each.file_size for each in members) > MAX_BYTES:
                raise Refusal(f"{name} holds more than the {MAX_BYTES // 1_000_000} MB allowed for settings.")
            return [archive.read(each) for each in members]
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError):
        raise Refusal(f"{name} is a damaged or encrypted zip file. Export it again.") from None


def _by_key(text: str, name: str) -> dict[str, Any]:
    try:
        pairs = [
            (
                str(row["key"]),
                json.loads(value) if row.get("type") == "json-array" and isinstance(value, str) else value,
            )
            for row in json.loads(text)
            if (value := row["value"]) not in ("", None)
        ]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise Refusal(f"{name} is not REDCap's export of a module's settings: a list of keys and values.") from None
    settings = dict(pairs)
    doubled = [key for key, value in pairs if settings[key] != value and key not in _NOT_SETTINGS]
    if doubled and "rando-field" in settings:
        raise Refusal(f"{name} has {doubled[0][:100]} twice, with different values. Export one project's settings.")
    return settings


class Translator:
    """REDCap keeps the values of settings that a checkbox has hidden, so we read only those that the module does."""

    def __init__(self, settings: Mapping[str, Any], schema: Schema, event_names: Mapping[str, str]) -> None:
        """`event_names` are by REDCap's id."""
        self._settings, self._schema, self._event_names = settings, schema, event_names
        self._used: set[str] = set()
        self._problems: list[str] = []
        self._notes: list[str] = []

    def translate(self, name: str) -> Translation:
        table = {"method": "minimization", **self._fields(), **self._trigger(), **self._balance(), **self._chance()}
        table |= {"eligibility": self._text("rando-logic"), "blinded": self._flag("rando-protect-value")}
        self._notes.append(
            "The module hid the allocation field, so the design is blinded: no arm is written to REDCap."
            if table["blinded"]
            else "The module did not hide the allocation field, so the design is open-label: each arm is written there."
        )
        times_are_utc = self._text("rando-date-tz") == "U"
        if not table["field"]:
            self._problems.append("rando-field is blank.")
        if self._problems:
            raise Refusal(f"{name} was not imported.", list(dict.fromkeys(self._problems)))
        filled = {key: value for key, value in table.items() if value not in ("", None, [])}
        return Translation(filled, [*self._notes, *self._left_out()], times_are_utc)

    def _fields(self) -> dict[str, str]:
        keys = {"field": "rando-field", "time_field": "rando-date-field", "fake_field": "bogus-field"}
        keys["diagnostic_field"] = "diag-field"
        return {ours: self._reference(key, self._text("rando-event"), self._text(key)) for ours, key in keys.items()}

    def _trigger(self) -> dict[str, Any]:
        form, any_status = self._text("rando-submit-form"), self._flag("rando-submit-any-status")
        resets = self._flag("rando-submit-status-reset")
        if not form:
            return {}
        if form not in self._schema.forms:
            self._problems.append(f"rando-submit-form names {form[:100]}, which is not a form of this project.")
        # The module heeds the form only in the allocation field's event.
        event = self._fields()["field"].rpartition(".")[0]
        status = "any" if any_status else "complete"
        return {"on_submit": join_reference(event, form), "on_submit_status": status, "reset_on_refusal": resets}

    def _balance(self) -> dict[str, Any]:
        self._used |= {"strat-event", "strat-field", "mode-event", "mode-field"}
        strata = self._references("strat-event", "strat-field") if self._flag("stratify") else []
        has_modes = self._flag("mode-variable")
        if has_modes and not self._text("mode-field"):
            self._problems.append("mode-variable is on, but mode-field is blank.")
        mode_field = (
            self._reference("mode-field", self._text("mode-event"), self._text("mode-field")) if has_modes else ""
        )
        count = len(self._list("rando-code"))
        modes = [self._mode(at, has_modes) for at in range(count if has_modes else min(count, 1))]
        if not modes:
            self._problems.append("rando-code lists no arms.")
        return {"strata": strata, "mode_field": mode_field, "modes": modes}

    def _mode(self, at: int, has_value: bool) -> dict[str, Any]:
        columns = (self._list(key, at) for key in ("rando-code", "rando-desc", "rando-ratio"))
        arms = [
            {"code": code, "label": _as_text(label), "ratio": self._whole_number("rando-ratio", _as_text(ratio))}
            for given, label, ratio in zip_longest(*columns)
            if (code := _as_text(given))
        ]
        values = self._list("minim-mode")
        value = _as_text(values[at]) if has_value and at < len(values) else ""
        return {"value": value, "arms": arms, "variables": self._references("minim-event", "minim-field", at)}

    def _chance(self) -> dict[str, Any]:
        self._used |= {"ir-strat-event", "ir-strat-field"}
        factor, percent = self._text("random-factor"), self._text("random-percent")
        initial, scope = self._text("initial-random"), self._text("initial-random-strata")
        # Left out, these two would get defaults that the module does not have.
        table: dict[str, Any] = {"random_factor": factor or "none", "preserve_ratio": False}
        if factor and re.fullmatch(r"[0-9]{1,3}(\.[0-9]+)?", percent or "0"):
            # Left out, a percentage would be 30 here. In the module the factor then never comes up.
            table["random_percent"] = float(percent or 0)
        elif factor:
            self._problems.append("random-percent must be a number from 0 to 100.")
        if initial and scope not in _INITIAL_COUNTS:
            self._problems.append("initial-random-strata must be blank, S or C.")
        elif initial:
            table["initial_random"] = self._whole_number("initial-random", initial)
            table["initial_count"] = _INITIAL_COUNTS[scope]
            table["initial_count_fields"] = self._references("ir-strat-event", "ir-strat-field") if scope == "C" else []
            if scope == "S" and not self._flag("stratify"):
                self._notes.append(
                    "Initial random allocations are counted by stratum, but there are no strata. The module then never "
                    "minimizes at all. Here they are counted in the whole trial: check that with the statistician."
                )
        return table

    def _left_out(self) -> Iterator[str]:
        for key, value in self._settings.items():
            if key in _LEFT_OUT:
                yield f"Left out: {key}, since {_LEFT_OUT[key]}."
            elif key not in self._used and key not in _NOT_SETTINGS and not _only_groups_others(value):
                yield f"Left out: {key[:100]}, which is not a setting that Trialdraw knows."

    def _references(self, event_key: str, field_key: str, *at: int) -> list[str]:
        pairs = zip_longest(self._list(event_key, *at), self._list(field_key, *at))
        return list(
            filter(None, (self._reference(field_key, _as_text(event), _as_text(name)) for event, name in pairs))
        )

    def _reference(self, key: str, event: str, name: str) -> str:
        schema = self._schema
        if name and not schema.has_field(name):
            self._problems.append(f"{key} names {name[:100]}, which is not a field of this project.")
        elif name and name != SITE and schema.named_events:
            form = (schema.fields.get(name) or schema.columns[name]).form
            holding = [each.name for each in schema.named_events if form in each.forms]
            known = self._event_names.get(event, event)
            if known in schema.events or len(holding) == 1:
                return join_reference(known if known in schema.events else holding[0], name)
            self._problems.append(
                f"{name} is in several events, and the file gives its event only as {event[:100] or 'a blank'}. "
                "Connect the project to REDCap first, or say which that is, as in --event 41=baseline_arm_1."
            )
        return name

    def _text(self, key: str) -> str:
        self._used.add(key)
        value = self._settings.get(key)
        if isinstance(value, list | dict):
            self._problems.append(f"{key} must be one value, not a list.")
        return _as_text(value)

    def _flag(self, key: str) -> bool:
        return self._text(key).lower() not in ("", "0", "false", "null")

    def _list(self, key: str, *at: int) -> list[Any]:
        self._used.add(key)
        value = self._settings.get(key) or []
        for position in at:
            value = (value[position] or []) if isinstance(value, list) and position < len(value) else []
        if isinstance(value, list):
            return value
        self._problems.append(f"{key} must be a list.")
        return []

    def _whole_number(self, key: str, text: str) -> int:
        if re.fullmatch("[0-9]{1,9}", text):
            return int(text)
        self._problems.append(f"{key} must be a whole number.")
        return 1


def _as_text(value: object) -> str:
    return "" if value is None else str(value).strip()


def _only_groups_others(value: object) -> bool:
    """REDCap stores a group of repeating settings as a list with "true" for each repeat."""
    if isinstance(value, list):
        return all(
            each in ("true", True, None) or (isinstance(each, list) and _only_groups_others(each)) for each in value
        )
    return value is None
