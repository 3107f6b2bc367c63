"""Commands that come with Django and its add-ons, but would lose data or leave nothing in the audit trail."""

_UNLOCK = "lift lockouts or erase their history unrecorded. Use: unlock USER"
_INSTEAD = {
    "flush": "erase every trial with its audit trail. For a new test run, choose Start testing afresh in the admin.",
    "loaddata": "write to the store unrecorded. Use import_project, import_records or restore.",
    "dumpdata": "print every arm and secret unrecorded. Use backup, export_records or export_allocations.",
    "dbshell": "read and change the store unrecorded. Use export_records, import_records or backup.",
    "createsuperuser": "make an account unrecorded. Use add_member, or Users in the admin. "
    "On a new store, start makes the superuser admin.",
    "addstatictoken": "add a recovery code unrecorded. Use: remove_second_factor USER",
    "remove_stale_contenttypes": "delete part of the admin's history. To upgrade a store, use migrate.",
    "runserver": "serve the app without checking the store or running its jobs. Use start.",
    "testserver": "replace a database with test data. Use: start --demo",
}


def why_refused(command: str) -> str:
    """Blank for a command that may run."""
    harm = _UNLOCK if command.startswith("axes_reset") else _INSTEAD.get(command)
    return f"Trialdraw does not run {command}, which would {harm}" if harm else ""
