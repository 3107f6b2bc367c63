"""A stand-in for a REDCap server, on loopback. The tests use this too.

No real server was at hand, so it follows what REDCap's clients expect and have recorded.
"""

import json
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple, Self
from urllib.parse import parse_qsl, urlencode
from urllib.request import ProxyHandler, build_opener

from trials.dictionary.fields import FieldSpec, status_name
from trials.dictionary.file import API_HEADERS, dictionary_row

TOKEN = "9A81268476645C4E5F03428B8AC3AA7B"
BANS_ABOVE = 600
_STORED_DATES = {"date": "%Y-%m-%d", "datetime": "%Y-%m-%d %H:%M", "datetime_seconds": "%Y-%m-%d %H:%M:%S"}

Asked = Mapping[str, str]


class Reply(NamedTuple):
    status: int
    body: str
    headers: Mapping[str, str] = {}


class Request(NamedTuple):
    at: float
    asked: Asked

    @property
    def is_write(self) -> bool:
        return "data" in self.asked


class ApiError(Exception):
    def __init__(self, status: int, message: str) -> None:
        self.status, self.message = status, message


@dataclass
class StoredRecord:
    changed_at: datetime
    group: str = ""
    events: dict[str, dict[str, str]] = field(default_factory=dict)


Fault = Callable[[Asked, Callable[[], Reply]], Reply | None]
"""It is given a request, and what would answer it. With None, the connection is dropped."""


class StandIn:
    """`events` has each one's forms, and `groups` each one's label, by unique name."""

    def __init__(
        self,
        fields: Iterable[FieldSpec],
        events: Mapping[str, Sequence[str]] | None = None,
        groups: Mapping[str, str] | None = None,
        project_id: int = 212,
    ) -> None:
        self.fields = {each.name: each for each in fields}
        self.events, self.groups = dict(events or {}), dict(groups or {})
        self.settings: dict[str, Any] = {
            "project_id": project_id,
            "project_title": "Aspirin trial",
            "in_production": 1,
            "is_longitudinal": int(bool(events)),
            "randomization_enabled": 0,
            "has_repeating_instruments_or_events": 0,
            "missing_data_codes": "",
        }
        self.records: dict[str, StoredRecord] = {}
        self.log: list[dict[str, str]] = []
        """Oldest first."""
        self.token, self.privileges = TOKEN, {"export", "import", "dag", "log"}
        self.users_group, self.is_deidentified = "", False
        self.own_randomization_field = ""
        self.locked: set[tuple[str, str]] = set()
        """Records' names and forms."""
        self.repeating_forms: set[str] = set()
        self.clock_lead = timedelta()
        self.range_is_inclusive = True
        self.trigger_url = ""
        self.fault: Fault | None = None
        self.requests: list[Request] = []
        self.rows_served = 0
        self.is_banned = False
        self.changed = threading.Condition()
        self.closing = threading.Event()
        self.server = ThreadingHTTPServer(("127.0.0.1", 0), _handler_for(self))
        self.url = f"http://127.0.0.1:{self.server.server_port}/api/"

    def __enter__(self) -> Self:
        threading.Thread(target=self.server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.closing.set()
        self.server.shutdown()
        self.server.server_close()

    # What people do in REDCap.

    def put(self, name: str, event: str = "", group: str | None = None, **values: str) -> None:
        """As an import does: no trigger fires. A blank erases."""
        with self.changed:
            changed = {column: value for column, value in values.items() if value != self.value(name, column, event)}
            self._log("Update" if name in self.records else "Create", name, changed)
            record = self.records.setdefault(name, StoredRecord(self.now()))
            record.events.setdefault(event, {}).update(values)
            record.changed_at, record.group = self.now(), record.group if group is None else group
            self.changed.notify_all()

    def save(
        self, name: str, form: str, user: str = "nurse", event: str = "", group: str | None = None, **values: str
    ) -> None:
        """As a person does. REDCap neither retries a trigger nor tells anybody that it failed."""
        self.put(name, event, group, **values)
        if self.trigger_url:
            body = urlencode(self.trigger_for(name, form, user, event)).encode()
            build_opener(ProxyHandler({})).open(self.trigger_url, body, timeout=30).close()

    def trigger_for(self, name: str, form: str, user: str = "nurse", event: str = "") -> dict[str, str]:
        posted = {"project_id": str(self.settings["project_id"]), "username": user, "instrument": form, "record": name}
        posted |= {status_name(form): self.value(name, status_name(form), event) or "0", "redcap_url": self.url[:-4]}
        where = {"redcap_event_name": event, "redcap_data_access_group": self.records[name].group}
        return posted | {key: value for key, value in where.items() if value}

    def rename(self, old: str, new: str) -> None:
        with self.changed:
            self.records[new] = self.records.pop(old)
            self.records[new].changed_at = self.now()
            self._log("Update", new, {next(iter(self.fields)): new})

    def _log(self, verb: str, name: str, values: Mapping[str, str]) -> None:
        details = ", ".join(f"{column} = '{value}'" for column, value in values.items())
        at = f"{self.now():%Y-%m-%d %H:%M}"
        self.log.append({"timestamp": at, "action": f"{verb} record {name}", "details": details, "record": name})

    def value(self, name: str, column: str, event: str = "") -> str:
        return self.records[name].events.get(event, {}).get(column, "") if name in self.records else ""

    def wait_for(self, name: str, column: str, event: str = "", seconds: float = 90) -> str:
        with self.changed:
            return self.changed.wait_for(lambda: self.value(name, column, event), seconds)

    def now(self) -> datetime:
        return (datetime.now(UTC) + self.clock_lead).replace(tzinfo=None, microsecond=0)

    @property
    def written(self) -> list[dict[str, str]]:
        """Every row that was sent, whether or not it was stored."""
        return [row for each in self.requests if each.is_write for row in json.loads(each.asked["data"])]

    # The API.

    def receive(self, path: str, asked: Asked) -> Reply | None:
        with self.changed:
            self.requests.append(Request(time.monotonic(), asked))
            self.is_banned |= (
                len(self.requests) > BANS_ABOVE and self.requests[-BANS_ABOVE - 1].at > time.monotonic() - 60
            )
        if path != "/api/":
            return Reply(301, "", {"Location": self.url}) if path == "/api" else Reply(404, "<html>Not found</html>")
        return self.fault(asked, lambda: self._answer(asked)) if self.fault else self._answer(asked)

    def _answer(self, asked: Asked) -> Reply:
        try:
            with self.changed:
                if self.is_banned or asked.get("token") != self.token:
                    raise ApiError(403, "You do not have permissions to use the API")
                answer = self._import(asked) if "data" in asked else self._export(asked)
        except ApiError as error:
            as_json = asked.get("returnFormat", asked.get("format")) == "json"
            return Reply(error.status, json.dumps({"error": error.message}) if as_json else f"ERROR: {error.message}")
        if isinstance(answer, str):
            return Reply(200, answer)
        return Reply(200, json.dumps(answer) if asked.get("format") == "json" else '<?xml version="1.0"?><items/>')

    def _require(self, privilege: str) -> None:
        if privilege not in self.privileges:
            raise ApiError(403, f"You do not have the {privilege} privilege")

    def _export(self, asked: Asked) -> Any:
        self._require("export")
        content = asked.get("content")
        what = {"event": "events", "arm": "arms", "formEventMapping": "form/event mappings"}.get(content or "")
        if what and not self.events:
            raise ApiError(400, f"You cannot export {what} for classic projects")
        match content:
            case "version":
                return "15.0.0"
            case "project":
                return self.settings
            case "metadata":
                return [dict(zip(API_HEADERS, dictionary_row(each), strict=True)) for each in self.fields.values()]
            case "event":
                return [_event_row(name, event_id) for event_id, name in enumerate(self.events, 41)]
            case "formEventMapping":
                pairs = [(event, form) for event, forms in self.events.items() for form in forms]
                return [{"arm_num": _arm(event), "unique_event_name": event, "form": form} for event, form in pairs]
            case "repeatingFormsEvents":
                pairs = [(event, form) for event in self.events or [""] for form in self.repeating_forms]
                return [{"form_name": form} | ({"event_name": event} if event else {}) for event, form in pairs]
            case "dag":
                self._require("dag")
                return [{"data_access_group_name": label, "unique_group_name": it} for it, label in self.groups.items()]
            case "log":
                self._require("log")
                return [each for each in reversed(self.log) if asked.get("record") in (None, each["record"])]
            case "record":
                return self._records(asked)
        raise ApiError(400, "The value of the parameter content is not valid")

    def _forms_by_column(self) -> dict[str, str]:
        columns = {column.name: each.form for each in self.fields.values() for column in each.columns}
        return columns | {status_name(form): form for form in columns.values()}

    def _records(self, asked: Asked) -> list[dict[str, str]]:
        forms, first = self._forms_by_column(), next(iter(self.fields))
        wanted = _listed(asked, "fields") or [*self.fields, *(each for each in forms if each.endswith("_complete"))]
        if unknown := [name for name in wanted if name not in self.fields and name not in forms]:
            raise ApiError(400, f"The following values in the parameter \"fields\" are not valid: '{unknown[0]}'")
        columns = [
            column
            for name in wanted
            if name != first and not (self.is_deidentified and name in self.fields and _identifies(self.fields[name]))
            for column in ([each.name for each in self.fields[name].columns] if name in self.fields else [name])
        ]
        has_groups = asked.get("exportDataAccessGroups", "").lower() == "true" and self.groups and not self.users_group
        rows = []
        for name in sorted(self._selected(asked)):
            record = self.records[name]
            for event in (each for each in self.events or [""] if each in record.events):
                row = {first: name} | ({"redcap_event_name": event} if event else {}) if first in wanted else {}
                row |= {"redcap_data_access_group": record.group} if has_groups else {}
                for column in columns:
                    is_here = not event or forms[column] in self.events[event]
                    row[column] = self._cell(column, record.events[event], asked) if is_here else ""
                rows.append(row)
        self.rows_served += len(rows)
        return rows

    def _selected(self, asked: Asked) -> list[str]:
        names = [name for name in dict.fromkeys(_listed(asked, "records")) or self.records if name in self.records]
        if self.users_group:
            names = [name for name in names if self.records[name].group == self.users_group]
        if "dateRangeBegin" not in asked:
            return names
        begin = datetime.fromisoformat(asked["dateRangeBegin"]) + timedelta(seconds=not self.range_is_inclusive)
        return [name for name in names if self.records[name].changed_at >= begin]

    def _cell(self, column: str, held: Mapping[str, str], asked: Asked) -> str:
        if column not in self.fields:
            return held.get(column) or "0"
        mark = asked.get("decimalCharacter")
        value = held.get(column, "")
        return value.replace(",", mark).replace(".", mark) if mark and self.fields[column].is_numeric else value

    def _import(self, asked: Asked) -> Any:
        self._require("import")
        rows, first = json.loads(asked["data"]), next(iter(self.fields))
        cells = [
            (str(row[first]), row.get("redcap_event_name", ""), column, str(value))
            for row in rows
            for column, value in row.items()
            if column not in (first, "redcap_event_name")
            if value != "" or asked.get("overwriteBehavior") == "overwrite"
        ]
        faults = [
            f'"{name}","{column}","{value}","{fault}"'
            for name, event, column, value in cells
            if (fault := self._fault_in(name, event, column, value))
        ]
        if faults:
            raise ApiError(400, "\n".join(faults))
        for name, event, column, value in cells:
            self.put(name, event, None, **{column: value})
        names = list(dict.fromkeys(str(row[first]) for row in rows))
        return names if asked.get("returnContent") == "ids" else {"count": len(names)}

    def _fault_in(self, name: str, event: str, column: str, value: str) -> str:
        form, spec = self._forms_by_column().get(column), self.fields.get(column)
        if form is None:
            return "This field was not found in the project"
        if self.events and form not in self.events.get(event, ()):
            return "This field exists on an instrument that is not designated for the event"
        if (name, form) in self.locked:
            return "This field is on a form that is locked"
        if column == self.own_randomization_field:
            return "The randomization field cannot be imported"
        return "The value is not valid for this field" if value and spec and not _is_valid(spec, value) else ""


def _listed(asked: Asked, name: str) -> list[str]:
    return [value for key, value in asked.items() if key.startswith(f"{name}[")]


def _arm(event: str) -> int:
    return int(event.rpartition("_arm_")[2])


def _event_row(name: str, event_id: int) -> dict[str, Any]:
    label = name.partition("_arm_")[0].replace("_", " ").capitalize()
    row = {"event_name": label, "arm_num": _arm(name), "unique_event_name": name}
    return row | {"custom_event_label": None, "event_id": event_id}


def _identifies(spec: FieldSpec) -> bool:
    is_text = spec.type in ("text", "notes") and not spec.is_numeric
    return spec.identifier or is_text


def _is_valid(spec: FieldSpec, value: str) -> bool:
    if pattern := _STORED_DATES.get(spec.validation.rpartition("_")[0]):
        try:
            return datetime.fromisoformat(value).strftime(pattern) == value
        except ValueError:
            return False
    return value in spec.choices if spec.choices else spec.validation != "integer" or value.isdecimal()


def _handler_for(stand_in: StandIn) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            reply = stand_in.receive(self.path, dict(parse_qsl(body, keep_blank_values=True)))
            if reply is None:
                return
            content = reply.body.encode()
            try:
                self.send_response(reply.status)
                for name, value in {"Content-Length": str(len(content)), **reply.headers}.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(content)
            except OSError:
                pass  # The caller has given up, or was killed.

        def log_message(self, *_: Any) -> None:
            pass

    return Handler
