"""A change of set-up that alters what live records mean waits, whole, for a second person's approval."""

from typing import Any

from trials.access import Access
from trials.actions.approval import proposals
from trials.actions.approval.signatures import Signer
from trials.actions.set_up.configuration import Snapshot, configuring, snapshot
from trials.actions.set_up.consequences import NeedsSecondPerson, ReplacesResults
from trials.actions.set_up.store_schema import store_schema
from trials.audit.life_cycle import RELABELING
from trials.canonical import canonical_json
from trials.dictionary.checks import schema_errors, some_of
from trials.dictionary.fields import FieldSpec
from trials.dictionary.schema import EVENT_EXTRAS, EventSpec, Schema
from trials.errors import Refusal
from trials.extensions import ProposalKind, registry
from trials.models import Project, Proposal, schema_of
from trials.models.projects import new_stamp
from trials.toml_table import TomlTable


def propose(by: Access | Signer, refused: NeedsSecondPerson, *, reason: str) -> Proposal:
    """The caller has checked that this person may change the set-up, and the refused change has been rolled back."""
    found = refused.consequences
    others = [subject for subject in found.changes if subject.split()[0] not in ("field", "form", "event", "order")]
    summary = {
        "What live records would mean": found.meaning_lines,
        "Results that would be lost": found.results,
        "Every change to the dictionary": found.differences,
        # Only named: a draft design's settings are not for every approver.
        "Also changed": others,
    }
    payload = {"changes": found.changes, "replace_results": bool(found.results)}
    title = f"Change the meaning of stored values: {some_of(list(found.meanings))}"
    return proposals.submit(by, proposals.draft(RELABELING, title, summary, payload), reason)


def _obstacles(project: Project, proposal: Proposal) -> list[str]:
    """Refuse if one of the same subjects has changed since the request, as that change would be overwritten."""
    if project.is_locked:
        return ["The trial is locked."]
    now = snapshot(project)
    return [
        f"The set-up has changed since this was asked for: {subject}."
        for subject, (before, _) in proposal.payload["changes"].items()
        if canonical_json(now.get(subject)) != canonical_json(before)
    ]


def _carry_out(project: Project, proposal: Proposal) -> None:
    payload, approver = proposal.payload, proposal.decided_by
    changed = {subject: after for subject, (_, after) in payload["changes"].items()}
    try:
        with configuring(project, approver, replace_results=payload["replace_results"], approved=proposal) as locked:
            _store(locked, changed)
    except ReplacesResults as refusal:
        summary = "It would now replace results that it did not when asked for. Decline it, so it can be asked anew."
        raise Refusal(summary, refusal.consequences.results) from None


def _store(project: Project, changed: dict[str, Any]) -> None:
    """The reverse of `snapshot`, for all that a dictionary or a project file can change."""
    wanted: Snapshot = {subject: each for subject, each in (snapshot(project) | changed).items() if each is not None}
    schema = _schema_in(wanted, schema_of(project).record_field)
    if problems := schema_errors(schema):
        raise Refusal("The change no longer fits the dictionary. Decline it, so it can be asked anew.", problems)
    store_schema(project, schema)
    for code, site in _of_kind(changed, "site ").items():
        project.sites.update_or_create(code=code, defaults={"name": "", "time_zone": ""} | site)
    settings = wanted["project"]
    project.title, project.time_zone = settings["title"], settings["time_zone"]
    project.require_second_factor = settings.get("require_second_factor", False)
    project.configuration_stamp = new_stamp()
    project.save()
    for name, section in registry.sections.items():
        if draft := changed.get(f"{name} draft"):
            table = TomlTable(draft, f"{name}.")
            section.load(project, table)
            if table.problems:
                raise Refusal("The draft no longer fits. Decline it, so it can be asked anew.", table.problems)


def _schema_in(parts: Snapshot, record_field: str) -> Schema:
    forms = {name: parts[f"form {name}"] for name in parts["order"]["forms"]}
    names = [record_field, *(name for form in forms.values() for name in form["fields"])]
    fields = {name: FieldSpec(name, **parts[f"field {name}"]) for name in names}
    events = {name: parts[f"event {name}"] for name in parts["order"]["events"]}
    return Schema(
        {name: form["label"] for name, form in forms.items()},
        fields,
        tuple(
            EventSpec(name, event["label"], tuple(event["forms"]), *(event.get(key, "") for key in EVENT_EXTRAS))
            for name, event in events.items()
        ),
        {int(number): arm.get("name", "") for number, arm in _of_kind(parts, "event arm ").items()},
    )


def _of_kind(parts: Snapshot, prefix: str) -> Snapshot:
    return {subject.removeprefix(prefix): each for subject, each in parts.items() if subject.startswith(prefix)}


PROPOSALS = {RELABELING: ProposalKind(_obstacles, _carry_out)}
