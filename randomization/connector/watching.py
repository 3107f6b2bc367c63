"""Only a form that is completed while we watch randomizes. Whatever is complete when we begin is left to a person."""

from django.utils import timezone

from randomization.connector import copying
from randomization.connector.bridge import NAMES_PER_REQUEST, Bridge
from trials.database import give_way, writing
from trials.models.records import chunks


def is_watching(bridge: Bridge) -> bool:
    return bool(bridge.connection.watching == bridge.plan.watching)


def follow_designs(bridge: Bridge) -> None:
    """What must be done before anybody is randomized, once the designs in force have changed."""
    watch_for_saves(bridge)
    if bridge.connection.copied != bridge.plan.read:
        # Minimization counts earlier participants by their values, so it must have any that it newly uses.
        randomized = bridge.project.run.allocations.values_list("record__name", flat=True)
        # Copied any later, the new values of somebody who was refused would pass for a correction.
        refused = bridge.project.run.redcap_records.exclude(tried=[]).values_list("name", flat=True)
        for names in chunks(dict.fromkeys([*randomized, *refused]), NAMES_PER_REQUEST):
            copying.copy_afresh(bridge, names)
        bridge.connection.change(copied=bridge.plan.read, swept_at=None)


def watch_for_saves(bridge: Bridge) -> None:
    """Begins after connecting, in each new run, and when a design gets another `on_submit`."""
    if is_watching(bridge):
        return
    connection, wanted = bridge.connection, bridge.plan.watching
    new = [name for name, watched in wanted.items() if connection.watching.get(name) != watched]
    for names in chunks(bridge.names() if new else (), NAMES_PER_REQUEST):
        reading = copying.read(bridge, names)
        for some in chunks(names, copying.RECORDS_PER_TRANSACTION):
            with writing(bridge.project) as project:
                connection.refresh_from_db(fields=["watching"])
                if is_watching(bridge):
                    return  # Another process has finished first, and what we read may have been completed since.
                copying.Copier(bridge, project, reading, some).hold_submitted(new)
            give_way()
    connection.change(watching=wanted, swept_at=None, last_contact_at=timezone.now())
