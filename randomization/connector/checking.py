"""Compares REDCap's set-up with ours, while connected."""

from collections.abc import Mapping
from datetime import timedelta

from django.utils import timezone

from randomization.connector import fitting, sites
from randomization.connector.bridge import Bridge
from randomization.connector.errors import RedcapError
from randomization.connector.polling import is_due
from randomization.connector.structure import Structure
from randomization.models import RedcapConnection
from trials.actions.set_up.configuration import configuring
from trials.models import Project

ACTOR = "connector (REDCap)"
BEFORE_RANDOMIZING = timedelta(seconds=10)
"""No arm is drawn on an older comparison."""


def check_set_up(bridge: Bridge, unless_within: timedelta = timedelta()) -> None:
    connection, began = bridge.connection, timezone.now()
    if not is_due(connection.checked_at, unless_within):
        return
    structure = Structure.read(bridge.client)
    if structure.project_id != connection.redcap_id:
        connection.change(checked_at=None)
        raise RedcapError(f"The token now opens REDCap project {structure.project_id}, not {connection.redcap_id}.")
    connection.change(
        checked_at=began,
        problems=follow_structure(bridge, structure),
        differences=fitting.differences(bridge.plan, structure),
        **settings_of(structure, bridge.project.sites.count()),
    )


def follow_structure(bridge: Bridge, structure: Structure) -> list[str]:
    """Adds a site for each new group, and returns every problem that stops randomizing."""
    found = fitting.problems(bridge.project, bridge.plan, structure, bridge.connection.own_randomization_field)
    return found + follow_groups(bridge, structure.groups or {}, are_all=structure.groups is not None)


def settings_of(structure: Structure, site_count: int) -> dict[str, object]:
    """The connection's columns that say how to read REDCap's answers."""
    return {
        "redcap_title": structure.title,
        "in_production": structure.in_production,
        "missing_codes": structure.missing_codes,
        "lists_groups": structure.groups is not None,
        "has_groups": site_count > 1 if structure.groups is None else bool(structure.groups),
    }


def follow_groups(bridge: Bridge, groups: Mapping[str, str], *, are_all: bool) -> list[str]:
    """Adds a site for each new group. Returns the problems that kept it from doing so."""
    project, known = bridge.project, bridge.connection.site_codes
    codes, new = sites.match_groups(project, known, groups)
    lost = set(known.values()) - set(codes.values()) if are_all else set()
    found = sites.renaming_problems(project, lost, new) if new else []
    if new and not (found or bridge.project.is_locked):
        with configuring(project, ACTOR) as locked:
            codes, new = sites.match_groups(locked, known, groups)
            codes |= sites.add_sites(locked, new)
    add_site_codes(project, bridge.connection, codes)
    return found


def add_site_codes(project: Project, connection: RedcapConnection, codes: Mapping[str, str]) -> None:
    known = connection.site_codes
    if codes and not known and project.run.redcap_records.exists():
        # The token's user may have been in a group, which hid the other groups' earlier records until now.
        connection.change(watching={})
    if known | codes != known:
        connection.change(site_codes=known | codes)
