"""Audit entries in people's words."""

import json
from collections.abc import Mapping
from typing import Any

from trials.audit.identifiers import changed_values
from trials.audit.kinds import RECORD_KINDS, Kind
from trials.extensions import AuditKind, registry
from trials.models import AuditEntry

_SOURCES = {
    "import": "By import",
    "redcap": "Copied from REDCap",
    "erasure": "Erased",
    "calculation": "Recalculated after a change to the dictionary",
}


def label(kind: str) -> str:
    return registry.audit_kinds[kind].label if kind in registry.audit_kinds else kind


def describe(entry: AuditEntry, sealed: Mapping[str, str]) -> list[str]:
    details = entry.details
    if entry.kind in RECORD_KINDS:
        details = details | {"values": changed_values(details, sealed)}
    return registry.audit_kinds[entry.kind].describe(details) if entry.kind in registry.audit_kinds else [entry.data]


def _shown(value: object) -> str:
    if value in ("", None):
        return "(blank)"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _change(name: str, old: object, new: object) -> str:
    return f"{name}: {_shown(old)} \N{RIGHTWARDS ARROW} {_shown(new)}"


def _record(details: dict[str, Any]) -> list[str]:
    lines = [_change(reference, old, new) for reference, (old, new) in details["values"].items()]
    return lines + ([_SOURCES[details["source"]]] if details["source"] in _SOURCES else [])


def _configuration(details: dict[str, Any]) -> list[str]:
    def settings(values: dict[str, Any]) -> str:
        return ", ".join(f"{key} = {_shown(value)}" for key, value in values.items())

    lines, drafts = [], {f"{name} draft": section for name, section in registry.sections.items()}
    for subject, (old, new) in details["changes"].items():
        if subject in drafts:
            lines.append(f"{'Changed' if old else 'Added'} the {subject}:")
            lines += drafts[subject].change_in_words(old, new or {})
        elif old is None:
            lines.append(f"Added {subject}: {settings(new)}".rstrip(": "))
        elif new is None:
            lines.append(f"Removed {subject}")
        else:
            changed = [key for key in old | new if old.get(key) != new.get(key)]
            lines += [_change(f"{subject}, {key}", old.get(key), new.get(key)) for key in changed]
    if "request" in details:
        lines.append(f"As approved in request {details['request']}")
    return lines


def signature(details: dict[str, Any]) -> list[str]:
    if "signed" not in details:
        return []
    how = "with their password" if details["signed"] == "password" else f"through {details['signed']}"
    return [f"Signed by {details['name']}, {how}"]


def _proposal(details: dict[str, Any]) -> list[str]:
    lines = [line for heading, its in details.get("summary", {}).items() for line in (f"{heading}:", *its)]
    title = f"Request {details['number']}, by {details['requested_by']}: {details['title']}"
    lines += [f"{name}, whose SHA-256 is {sha256}" for name, sha256 in details.get("evidence", {}).items()]
    return [title, *lines, *signature(details)]


def _from_where(details: dict[str, Any]) -> list[str]:
    return [f"From {details['address']}" + (f", by {details['how']}" if "how" in details else "")]


KINDS = {
    Kind.PROPOSED: AuditKind("Approval requested", _proposal),
    Kind.APPROVED: AuditKind("Approved", _proposal),
    Kind.DECLINED: AuditKind("Declined or withdrawn", _proposal),
    Kind.STATUS_CHANGED: AuditKind("Status changed", lambda d: [_change("status", d["from"], d["to"]), *signature(d)]),
    Kind.CODES_RELEASED: AuditKind("Codes released", signature),
    Kind.ARCHIVED: AuditKind("Archive made", lambda d: [f"Its SHA-256 is {d['sha256']}"]),
    Kind.WITHHELD: AuditKind("Identifiers withheld", lambda d: [f"From {d['entries']:,} of an archive's entries"]),
    Kind.CONSENT_CHANGED: AuditKind("Consent", lambda d: ["Withdrawn" if d["withdrawn"] else "No longer withdrawn"]),
    Kind.ERASED: AuditKind("Identifiers erased", signature),
    Kind.BACKED_UP: AuditKind("Backup made", lambda d: []),
    Kind.RESTORED: AuditKind("Restored", lambda d: [f"From a backup of {d['backup_taken_at'][:19]}Z"]),
    Kind.RECOVERED: AuditKind(
        "Resumed after a restore", lambda d: ["Whatever was done after the backup is entered again", *signature(d)]
    ),
    Kind.RECORD_ADDED: AuditKind("Record added", _record),
    Kind.RECORD_CHANGED: AuditKind("Record changed", _record),
    Kind.CONFIGURED: AuditKind("Set-up changed", _configuration),
    Kind.RUN_OPENED: AuditKind("Run opened", lambda d: [f"A {d['kind']} run, number {d['number']}"]),
    Kind.IMPORTED: AuditKind(
        "File imported",
        lambda d: [f"{d['file']}: {d['added']:,} records added, {d['changed']:,} changed", f"SHA-256 {d['sha256']}"],
    ),
    Kind.EXPORTED: AuditKind(
        "Exported", lambda d: [d["what"].capitalize() + (", unblinded" if d["unblinded"] else "")]
    ),
    Kind.VERIFIED: AuditKind("Verified", lambda d: [f"All is proved up to entry {d['entries']:,}"]),
    Kind.UNBLINDING_REFUSED: AuditKind("Unblinded data refused", lambda d: [f"Asked for {d['what']}"]),
    Kind.SIGNED_IN: AuditKind("Signed in", _from_where),
    Kind.SIGNED_OUT: AuditKind("Signed out", _from_where),
    Kind.SIGN_IN_FAILED: AuditKind("Sign-in failed", _from_where),
    Kind.LOCKED_OUT: AuditKind("Locked out", _from_where),
    Kind.TIMED_OUT: AuditKind("Idle for too long", _from_where),
    Kind.CODE_ACCEPTED: AuditKind("Second factor passed", _from_where),
    Kind.CODE_REFUSED: AuditKind("Second factor failed", _from_where),
    Kind.RECOVERY_CODE_USED: AuditKind("Recovery code used", _from_where),
    Kind.RESET_ASKED: AuditKind("Password reset asked for", _from_where),
    Kind.ACCOUNT_CHANGED: AuditKind("Account changed", lambda d: [f"{d['user']}: {d['change']}"]),
}
