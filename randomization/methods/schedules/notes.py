"""notes.json: how a schedule was made, and all that serving it needs besides schedule.csv."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from randomization.methods.wichmann_hill import advance
from trials import __version__

from .errors import ScheduleError
from .plan import IDENTITY_FIELDS, ListPlan, Plan
from .scheme_tabs import scheme_tabs
from .seeds import Seeds

NOTES_FILE = "notes.json"
_FORMAT = 1
_OWN_CHECKSUM = "notes_sha256"

Notes = dict[str, Any]


def describe_run(plan: Plan, seeds: Seeds) -> Notes:
    """The notes as far as they are known before any file is written. The seeds are never in them."""
    return {
        "format": _FORMAT,
        "run_type": seeds.run_type,
        "title": plan.title,
        "time": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "version": __version__,
        "generator": "Wichmann-Hill 2006",
        "input": {**asdict(plan.source), "files": [asdict(each) for each in plan.source_files]},
        "seeds_fingerprint": seeds.fingerprint,
        "places": plan.places,
        "id_format": plan.id_format.text,
        "shuffle_ids": plan.shuffle_ids,
        "factors": list(plan.factors),
        "warnings": list(plan.warnings),
        "lists": [_describe_list(plan, each, seeds) for each in plan.lists],
        "scheme_tabs": scheme_tabs(plan),
    }


def _describe_list(plan: Plan, each: ListPlan, seeds: Seeds) -> Notes:
    state = seeds.list_state(*each.key)
    described = {
        **{name: getattr(each, name) for name in IDENTITY_FIELDS},
        "factors": dict(each.factors),
        "scheme": each.scheme.name,
        "length": each.length,
        "treatments": [{"code": one.code, "label": one.label, "periods": list(one.periods)} for one in each.treatments],
        "first_state": list(state),
        "last_state": list(advance(state, each.scheme.numbers_needed)),
    }
    if plan.shuffle_ids:
        described["first_id_state"] = list(seeds.id_state(*each.key))
    return described


def notes_rows(notes: Notes) -> list[tuple[str, str]]:
    """The notes as a tab of the workbook."""
    rows = [(key, str(value)) for key, value in notes.items() if not isinstance(value, list | dict)]
    rows += [("input", notes["input"]["name"]), ("input_sha256", notes["input"]["sha256"])]
    rows += [("warning", warning) for warning in notes["warnings"]]
    rows += [("remark", remark) for remark in notes["remarks"]]
    for each in notes["lists"]:
        name = "/".join((each["segment"], each["stratum"], each["cohort"]))
        rows += [(f"{key} of {name}", " ".join(map(str, each[key]))) for key in each if key.endswith("_state")]
    return rows


def encode_notes(notes: Notes) -> bytes:
    return (json.dumps({**notes, _OWN_CHECKSUM: _checksum(notes)}, indent=1, ensure_ascii=False) + "\n").encode()


def decode_notes(data: bytes) -> Notes:
    try:
        notes = json.loads(data)
    except (ValueError, RecursionError):
        notes = None
    if not isinstance(notes, dict) or _OWN_CHECKSUM not in notes:
        raise ScheduleError(f"{NOTES_FILE} is damaged, or is not from a schedule. Use the files as they were written.")
    if notes.get("format") != _FORMAT:
        raise ScheduleError(f"{NOTES_FILE} has a format that this version cannot read. Use the version that wrote it.")
    if notes.pop(_OWN_CHECKSUM) != _checksum(notes):
        raise ScheduleError(f"{NOTES_FILE} disagrees with its own checksum. Use the files as they were written.")
    return notes


def _checksum(notes: Mapping[str, object]) -> str:
    return hashlib.sha256(json.dumps(notes, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
