"""The module's audit entries. None holds an arm, a total, a position or a seed: monitors read them."""

from dataclasses import replace
from enum import StrEnum
from typing import Any

from randomization.design.change_words import change_in_words
from trials.audit.wording import signature
from trials.extensions import AuditKind


class Kind(StrEnum):
    SECRET_CREATED = "secret_created"
    DESIGN_FROZEN = "design_frozen"
    DESIGN_WITHDRAWN = "design_withdrawn"
    RANDOMIZED = "randomized"
    REFUSED = "randomization_refused"
    LEFT_OUT = "left_out"
    ARM_SEEN = "arm_seen"
    SEED_GIVEN = "seed_given"
    SCHEDULE_REQUESTED = "schedule_requested"
    SCHEDULE_GENERATED = "schedule_generated"
    LIST_ACTIVATED = "list_activated"
    LISTS_SWITCHED = "lists_switched"
    LIST_SEEN = "list_seen"
    CHANCES_SET = "chances_set"
    CHANCES_SEEN = "chances_seen"
    CLUSTERS_SCORED = "clusters_scored"
    CLUSTERS_ABANDONED = "clusters_abandoned"
    CLUSTERS_DRAWN = "clusters_drawn"
    STEPS_DATED = "steps_dated"
    CROSSOVERS_SEEN = "crossovers_seen"
    FLAGGED = "flagged_in_error"
    DUPLICATE_DISMISSED = "duplicate_dismissed"
    CODE_BROKEN = "code_broken"
    KITS_MOVED = "kits_moved"
    KIT_GIVEN = "kit_given"
    KIT_REFUSED = "kit_refused"
    KITS_SEEN = "kits_seen"
    DISPENSED = "dispensed"
    KIT_RETURNED = "kit_returned"
    TREATMENT_STOPPED = "treatment_stopped"
    RESUPPLY_SET = "resupply_levels_set"
    SHEETS_PRINTED = "sealed_sheets_printed"
    SUPERBLOCK_RELEASED = "superblock_released"
    DATA_CUT = "data_cut"
    ACCEPTANCE_REPORTED = "acceptance_reported"
    REDCAP_CONNECTED = "redcap_connected"
    REDCAP_DISCONNECTED = "redcap_disconnected"
    REDCAP_WRITTEN = "redcap_written"
    REDCAP_DECIDED = "redcap_decided"
    SYSTEM_TOKEN_ISSUED = "system_token_issued"
    SYSTEM_TOKEN_REVOKED = "system_token_revoked"


# The kinds of request for approval, as the trail names them.
AMENDMENT, MANUAL, LIST_AMENDMENT = "amendment", "manual_allocation", "list_amendment"
NEW_CHANCES = "new_chances"


def _randomized(details: dict[str, Any]) -> list[str]:
    used = ", ".join(f"{reference} = {value or '(blank)'}" for reference, value in details["inputs"].items())
    return [
        f"Number {details['number']}, source {details['source']}, design version {details['design_version']}",
        *([f"Values used: {used}"] if used else []),
        *([f"Available arms: {', '.join(details['available_arms'])}"] if "available_arms" in details else []),
        *([f"Same arm as participant {details['same_arm_as']}"] if "same_arm_as" in details else []),
    ]


def _refused(details: dict[str, Any]) -> list[str]:
    cause = details["failure"].replace("_", " ").capitalize() + (f": {details['field']}" if details["field"] else "")
    cause += f". {details['detail']}" if "detail" in details else ""
    return [cause, *([f"Because of the randomization {details['because_of']}"] if "because_of" in details else [])]


def _requested(details: dict[str, Any]) -> list[str]:
    verbs = {"extends": "extends", "replaces": "is meant to replace"}
    relations = [f"It {verb} schedule {details[key]}" for key, verb in verbs.items() if details[key]]
    return [f"Schedule {details['schedule']}, {details['run_type']}", *relations]


def _activated(details: dict[str, Any]) -> list[str]:
    lines = [f"Version {details['version']}: {details['change']}, from {details['source']}"]
    if details.get("despite_warnings"):
        lines.append("Accepted despite warnings")
    if details.get("skip_used"):
        lines.append(f"Places skipped, as imported allocations had used them: {details['skipped']:,}")
    elif "skip_used" in details:
        lines.append("Imported allocations were said to have used none of its places")
    return lines


def _switched(details: dict[str, Any]) -> list[str]:
    which = ", ".join(f"{level} {name}" for level, name in details["which"].items() if name)
    return [f"{'Opened' if details['open'] else 'Closed'} {which or 'the list'}"]


def _frozen(details: dict[str, Any]) -> list[str]:
    in_force, first = f"Version {details['version']} is in force", details["counts_from"]
    return [in_force, f"Counts begin at allocation {first:,}"] if first > 1 else [in_force]


def _design_change(last: dict[str, Any] | None, details: dict[str, Any]) -> list[str]:
    return change_in_words(last and last["design"], details["design"])


def _kit_given(details: dict[str, Any]) -> list[str]:
    instead = f", in place of {details['replaces']}" if details["replaces"] else ""
    return [f"Kit {details['kit']}{instead}, {'drawn at random' if details['drawn'] else 'chosen by hand'}"]


def _dispensed(details: dict[str, Any]) -> list[str]:
    kits = ", ".join(details["kits"]) or "no kit"
    how = "drawn at random" if details["drawn"] else f"given on {details['day']} and entered by hand"
    used = ", ".join(f"{reference} = {value or '(blank)'}" for reference, value in details["inputs"].items())
    lines = [
        f"Visit {details['visit'] or details['follows']}: {kits}, {how}",
        details["type"] and f"Type {details['type']}",
        details["period"] and f"Period {details['period']}",
        used and f"Values used: {used}",
    ]
    return list(filter(None, lines))


def _code_broken(details: dict[str, Any]) -> list[str]:
    lines = [f"Period {details['period']} alone"] if "period" in details else []
    if others := ", ".join(details.get("also_tells", ())):
        lines.append(f"It also tells the arm of: {others}")
    if "opened_by" in details:
        return [f"A sealed sheet was opened by {details['opened_by']}, at {details['broken_at'][:16]} UTC", *lines]
    return [*signature(details), *lines]


def _levels(details: dict[str, Any]) -> list[str]:
    which = ", ".join(details["sites"]) + (f", type {details['type']}" if details["type"] else "")
    return [f"{which}: trigger at {details['trigger']:,}, fill up to {details['fill_to']:,}"]


KINDS = {
    Kind.REDCAP_CONNECTED: AuditKind(
        "Connected to REDCap", lambda d: [f"Project {d['project_id']}, {d['title']}, at {d['url']}"]
    ),
    Kind.REDCAP_DISCONNECTED: AuditKind("Disconnected from REDCap", lambda d: []),
    Kind.REDCAP_WRITTEN: AuditKind("Written to REDCap", lambda d: [", ".join(d["fields"])]),
    Kind.REDCAP_DECIDED: AuditKind(
        "Decision about REDCap", lambda d: [d["decision"].capitalize(), *d.get("differences", ())]
    ),
    Kind.SYSTEM_TOKEN_ISSUED: AuditKind("System's token made", lambda d: [f"For {d['system']}"]),
    Kind.SYSTEM_TOKEN_REVOKED: AuditKind("System's token revoked", lambda d: [f"That of {d['system']}"]),
    Kind.FLAGGED: AuditKind("Error flag", lambda d: ["Randomized in error" if d["in_error"] else "No longer flagged"]),
    Kind.DUPLICATE_DISMISSED: AuditKind(
        "Duplicate warning dismissed", lambda d: ["Confirmed as a different person from the one already randomized"]
    ),
    Kind.CODE_BROKEN: AuditKind("Code broken", _code_broken),
    Kind.KITS_MOVED: AuditKind(
        "Kits moved", lambda d: [f"Movement {d['move']}: {d['what']}" + (f" ({d['site']})" if d["site"] else "")]
    ),
    Kind.KIT_GIVEN: AuditKind("Kit given", _kit_given),
    Kind.DISPENSED: AuditKind("Kits dispensed", _dispensed),
    Kind.KIT_RETURNED: AuditKind("Kit returned", lambda d: [f"Kit {d['kit']}. Units left: {d['units']:,}"]),
    Kind.TREATMENT_STOPPED: AuditKind("Treatment", lambda d: ["Stopped" if d["stopped"] else "Resumed"]),
    Kind.RESUPPLY_SET: AuditKind("Resupply levels set", _levels),
    Kind.SHEETS_PRINTED: AuditKind(
        "Sealed sheets printed", lambda d: [f"For {d['of']} at {d['site']}: {d['count']:,}"]
    ),
    Kind.SUPERBLOCK_RELEASED: AuditKind(
        "Superblock released", lambda d: [f"Superblock {d['superblock']} of {d['list']}"]
    ),
    Kind.KIT_REFUSED: AuditKind("Kit refused", lambda d: [d["what"]]),
    Kind.KITS_SEEN: AuditKind("Kits seen", lambda d: [f"In the {d['where']}"]),
    Kind.DATA_CUT: AuditKind("Data cut", lambda d: [f"Cut {d['cut']}, of {d['randomized']:,} allocations"]),
    Kind.ACCEPTANCE_REPORTED: AuditKind(
        "Acceptance report made", lambda d: [f"Report {d['report']}. Its SHA-256 is {d['sha256']}"]
    ),
    Kind.CLUSTERS_SCORED: AuditKind("Clusters scored", lambda d: [f"Block {d['block']}, try {d['try']}"]),
    Kind.CLUSTERS_ABANDONED: AuditKind("Scoring abandoned", lambda d: [f"Block {d['block']}, try {d['try']}"]),
    Kind.CLUSTERS_DRAWN: AuditKind(
        "Clusters drawn", lambda d: [f"Block {d['block']}, try {d['try']}: {', '.join(d['clusters'])}"]
    ),
    Kind.STEPS_DATED: AuditKind(
        "Wedge's dates set", lambda d: [f"Version {d['number']}, with {d['notice_days']} days of notice"]
    ),
    Kind.CROSSOVERS_SEEN: AuditKind("Crossover dates seen", lambda d: []),
    Kind.SEED_GIVEN: AuditKind("Seed given", lambda d: [f"Seed {d['seed']} of schedule {d['schedule']}"]),
    Kind.SCHEDULE_REQUESTED: AuditKind("Schedule requested", _requested),
    Kind.SCHEDULE_GENERATED: AuditKind("Schedule generated", lambda d: [f"Schedule {d['schedule']}, {d['run_type']}"]),
    Kind.LIST_ACTIVATED: AuditKind("Lists put in force", _activated),
    Kind.LISTS_SWITCHED: AuditKind("Lists opened or closed", _switched),
    Kind.LIST_SEEN: AuditKind("List seen", lambda d: [f"Places of a list of version {d['version']}"]),
    Kind.CHANCES_SET: AuditKind(
        "Chances set", lambda d: [f"Table {d['table']} is in force, from allocation {d['from_number']:,}"]
    ),
    Kind.CHANCES_SEEN: AuditKind("Chances seen", lambda d: [d["which"]]),
    Kind.SECRET_CREATED: AuditKind("Secret drawn", lambda d: [f"Its SHA-256 is {d['sha256']}"]),
    Kind.DESIGN_FROZEN: AuditKind("Design frozen", _frozen, _design_change),
    Kind.DESIGN_WITHDRAWN: AuditKind(
        "Design withdrawn", lambda d: [f"Version {d['version']} was taken out of force, and none follows it"]
    ),
    Kind.RANDOMIZED: AuditKind("Randomized", _randomized),
    Kind.REFUSED: AuditKind("Randomization refused", _refused),
    Kind.LEFT_OUT: AuditKind("Left out", lambda d: ["Not eligible, so only those made together with it were made"]),
    Kind.ARM_SEEN: AuditKind("Arm seen", lambda d: [f"Allocation {d['numbers']}, in the {d['where']}"]),
}


def with_name(kind: AuditKind) -> AuditKind:
    """Says first which randomization an entry is about, unless that is the main one."""

    def describe(details: dict[str, Any]) -> list[str]:
        name = details.get("randomization")
        return [*([f"Randomization {name}"] if name else []), *kind.describe(details)]

    return replace(kind, describe=describe)
