"""Roles are named bundles of permissions."""

from enum import Enum, auto

from django.db import models


class Role(models.TextChoices):
    SITE_STAFF = "site_staff", "Site staff"
    INVESTIGATOR = "investigator", "Investigator"
    PHARMACIST = "pharmacist", "Pharmacist"
    DATA_MANAGER = "data_manager", "Data manager"
    STATISTICIAN = "statistician", "Statistician"
    DESIGNER = "designer", "Designer"
    MONITOR = "monitor", "Monitor"


class Permission(Enum):
    READ_RECORDS = auto()
    ENTER_DATA = auto()
    MOVE_RECORDS = auto()
    IMPORT_RECORDS = auto()
    EXPORT_RECORDS = auto()
    READ_AUDIT = auto()
    CONFIGURE = auto()
    READ_DESIGN = auto()
    RANDOMIZE = auto()
    RANDOMIZE_BATCH = auto()
    LIST_ALLOCATIONS = auto()
    SEE_FAKE = auto()
    SEE_ARMS = auto()
    SEE_CONCEALED = auto()
    IMPORT_ARMS = auto()
    MANAGE_SCHEDULES = auto()
    DRAW_CLUSTERS = auto()
    TRY_DESIGNS = auto()
    GOVERN = auto()
    """At all sites: to change the project's status, and to be the second person who approves a change."""
    RELEASE_CODES = auto()
    READ_ARCHIVE = auto()
    READ_REPORTS = auto()
    ERASE_IDENTIFIERS = auto()
    BREAK_CODE = auto()
    FLAG_ERRORS = auto()
    ENTER_MANUAL = auto()
    APPROVE_MANUAL = auto()
    MANAGE_KITS = auto()
    REPLACE_KIT = auto()
    DISPENSE = auto()


_GIVING_KITS = {Permission.DISPENSE, Permission.REPLACE_KIT}
_SITE_WORK = {Permission.READ_RECORDS, Permission.ENTER_DATA, Permission.RANDOMIZE, *_GIVING_KITS}
_OVERSEEING = {Permission.GOVERN, Permission.READ_REPORTS, Permission.APPROVE_MANUAL}
_CORRECTING = {Permission.FLAG_ERRORS, Permission.ERASE_IDENTIFIERS}

PERMISSIONS: dict[str, set[Permission]] = {
    Role.SITE_STAFF: _SITE_WORK,
    Role.INVESTIGATOR: {*_SITE_WORK, *_OVERSEEING, *_CORRECTING, Permission.BREAK_CODE},
    Role.PHARMACIST: {Permission.LIST_ALLOCATIONS, Permission.SEE_ARMS, Permission.MANAGE_KITS, *_GIVING_KITS},
    Role.DATA_MANAGER: {
        Permission.READ_RECORDS,
        Permission.ENTER_DATA,
        Permission.MOVE_RECORDS,
        Permission.IMPORT_RECORDS,
        Permission.EXPORT_RECORDS,
        Permission.READ_AUDIT,
        Permission.RANDOMIZE_BATCH,
        Permission.LIST_ALLOCATIONS,
        Permission.SEE_FAKE,
        Permission.ENTER_MANUAL,
        Permission.READ_ARCHIVE,
        *_OVERSEEING,
        *_CORRECTING,
    },
    Role.STATISTICIAN: {
        Permission.READ_RECORDS,
        Permission.EXPORT_RECORDS,
        Permission.READ_AUDIT,
        Permission.READ_DESIGN,
        Permission.LIST_ALLOCATIONS,
        Permission.SEE_FAKE,
        Permission.SEE_ARMS,
        Permission.SEE_CONCEALED,
        Permission.IMPORT_ARMS,
        Permission.MANAGE_SCHEDULES,
        Permission.DRAW_CLUSTERS,
        Permission.TRY_DESIGNS,
        Permission.ENTER_MANUAL,
        Permission.MANAGE_KITS,
        Permission.RELEASE_CODES,
        Permission.READ_ARCHIVE,
        *_OVERSEEING,
    },
    Role.DESIGNER: {Permission.CONFIGURE, Permission.READ_DESIGN, Permission.TRY_DESIGNS, Permission.GOVERN},
    Role.MONITOR: {
        Permission.READ_RECORDS,
        Permission.READ_AUDIT,
        Permission.LIST_ALLOCATIONS,
        Permission.READ_REPORTS,
    },
}

# A design, and the totals in any one allocation's diagnostics, span every site.
WHOLE_PROJECT_ROLES = (Role.STATISTICIAN, Role.DESIGNER)
EDITING = {Permission.ENTER_DATA, Permission.MOVE_RECORDS, Permission.IMPORT_RECORDS}
RANDOMIZING = {Permission.RANDOMIZE, Permission.RANDOMIZE_BATCH}
RANDOMIZING_ROLES = tuple(role for role, granted in PERMISSIONS.items() if granted & RANDOMIZING)
UNBLINDING = {Permission.SEE_ARMS, Permission.SEE_CONCEALED, Permission.MANAGE_KITS}
# A member who is refused for lack of one of these has asked for arms, or for what is concealed.
REVEALING = UNBLINDING | {
    Permission.BREAK_CODE,
    Permission.RELEASE_CODES,
    Permission.READ_ARCHIVE,
    Permission.MANAGE_SCHEDULES,
    Permission.DRAW_CLUSTERS,
}
UNBLINDED_ROLES = tuple(role for role, granted in PERMISSIONS.items() if granted & UNBLINDING)
# Each of these sees arms, can break a code or can approve, so in a live trial nobody may take such an account over.
GUARDED_ROLES = tuple(role for role in PERMISSIONS if role not in (Role.SITE_STAFF, Role.MONITOR))


def roles_with(permission: Permission) -> list[str]:
    return [role for role, granted in PERMISSIONS.items() if permission in granted]
