"""Who is acting on a project, and what they may do at which sites."""

import getpass
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, TypeVar

from django.contrib.auth.models import AnonymousUser, User
from django.core.exceptions import PermissionDenied
from django.db.models import QuerySet

from trials.addresses import MAIN, join_address
from trials.errors import Refusal
from trials.models import Member, Project, Record, Site
from trials.roles import EDITING, PERMISSIONS, RANDOMIZING, REVEALING, UNBLINDING, Permission, Role

Rows = TypeVar("Rows", bound=QuerySet[Any])
Fact = TypeVar("Fact")
EVERYWHERE = None
READ_ONLY = "This project's records are kept in REDCap, and are read-only here. Change them there."


@cache
def _roles() -> QuerySet[Member, Any]:
    return Member.objects.filter(user__is_active=True).order_by().values_list("role", "all_sites", "sites")


def shell_actor() -> str:
    """No username has a space, so this can never be taken for one."""
    try:
        return f"{getpass.getuser()} (command line)"
    except (KeyError, OSError):
        return "unknown (command line)"


class UnblindingDenied(PermissionDenied):
    """Refuses a request for arms, or for what is concealed. `noting_refusals` puts it in the audit trail."""


@dataclass(frozen=True)
class Access:
    project: Project
    actor: str
    grants: dict[Permission, frozenset[int] | None]
    """The ids of the sites where each permission holds, or EVERYWHERE."""
    is_shell: bool = False
    randomization: str = MAIN
    """The name of the one that the request is about. Roles hold for all of a project's randomizations alike."""
    randomizes_at_other_times: bool = False
    """For an emergency sign-in, which cannot randomize. What is concealed from its owner stays concealed."""
    _facts: dict[object, Any] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def of(cls, user: User | AnonymousUser, project: Project) -> "Access":
        """Only roles count here: a superuser flag grants nothing."""
        grants: dict[Permission, frozenset[int] | None] = {}
        for role, all_sites, site_id in _roles().filter(project=project.pk, user=user.pk or 0):
            for permission in PERMISSIONS[role]:
                sites = grants.get(permission, frozenset())
                everywhere = all_sites or sites is EVERYWHERE
                grants[permission] = EVERYWHERE if everywhere else (sites or frozenset()) | ({site_id} - {None})
        access = cls(project, user.get_username(), grants)
        if project.kept_in_redcap:
            access = access.without(EDITING)
        # A simulation's report gives the random element, in its words and by its figures.
        return access.without({Permission.TRY_DESIGNS}) if access.randomizes_for_real else access

    @classmethod
    def of_shell(cls, project: Project, *, unblinded: bool = False) -> "Access":
        """Whoever has a shell is trusted with everything, but stays blind unless they ask."""
        granted = set(Permission) if unblinded else set(Permission) - UNBLINDING
        return cls(project, shell_actor(), dict.fromkeys(granted, EVERYWHERE), is_shell=True)

    def about(self, randomization: str) -> "Access":
        return replace(self, randomization=randomization)

    @property
    def address(self) -> str:
        """What stands for the slug in the address of a page about this randomization."""
        return join_address(self.project.slug, self.randomization)

    @property
    def randomizes(self) -> bool:
        """Such a member is never shown the random element, whatever other role they hold."""
        has_the_role = self.randomizes_at_other_times or not RANDOMIZING.isdisjoint(self.grants)
        return has_the_role and not (self.is_shell or self.project.codes_released)

    @property
    def randomizes_for_real(self) -> bool:
        """Until the trial goes live, a designer can both set the random element and try randomizing."""
        return self.randomizes and self.project.status != Project.Status.DEVELOPMENT

    @property
    def unblinding(self) -> list[Permission]:
        """The permissions that show a blinded trial's arms, wherever one of them is held."""
        if self.project.codes_released:
            return [Permission.SEE_ARMS, Permission.EXPORT_RECORDS]
        return [Permission.SEE_ARMS]

    def once(self, read: Callable[[Project], Fact]) -> Fact:
        """For what several tabs and alerts of a page each ask. An action must read afresh, under its lock."""
        if read not in self._facts:
            self._facts[read] = read(self.project)
        fact: Fact = self._facts[read]
        return fact

    def may(self, permission: Permission) -> bool:
        """At one site at least."""
        return permission in self.grants

    def may_everywhere(self, permission: Permission) -> bool:
        return self.may(permission) and self.grants[permission] is EVERYWHERE

    def may_at(self, permission: Permission, site_id: int | None) -> bool:
        sites = self.grants.get(permission, frozenset())
        return sites is EVERYWHERE or site_id in sites

    def require(self, permission: Permission) -> None:
        self.require_any([permission])

    def require_any(self, permissions: Collection[Permission]) -> None:
        if not any(map(self.may, permissions)):
            raise self._denial(permissions)

    def require_at(self, permission: Permission, site_id: int | None) -> None:
        if not self.may_at(permission, site_id):
            raise self._denial([permission])

    def _denial(self, permissions: Collection[Permission]) -> PermissionDenied:
        if self.project.kept_in_redcap and EDITING.issuperset(permissions):
            return PermissionDenied(READ_ONLY)
        return UnblindingDenied() if REVEALING.union(self.unblinding).issuperset(permissions) else PermissionDenied()

    def without(self, permissions: set[Permission]) -> "Access":
        return replace(self, grants={p: sites for p, sites in self.grants.items() if p not in permissions})

    def narrow(self, rows: Rows, permission: Permission, site_path: str) -> Rows:
        sites = self.grants.get(permission, frozenset())
        return rows if sites is EVERYWHERE else rows.filter(**{f"{site_path}__in": sites})

    def sites(self, permission: Permission) -> QuerySet[Site]:
        return self.narrow(Site.objects.filter(project=self.project), permission, "pk")

    def records(self, permission: Permission) -> QuerySet[Record]:
        """The current run's records at the sites where the permission holds."""
        return self.narrow(Record.objects.filter(run_id=self.project.current_run_id or 0), permission, "site")


def may_set_up(user: User | AnonymousUser) -> bool:
    """Whether the user may enter the admin, where they can also begin a new project."""
    if not user.is_active:
        return False
    return user.is_superuser or user.is_staff or Member.objects.filter(user=user.pk, role=Role.DESIGNER).exists()


def refuse_project_file(user: User | AnonymousUser, project: Project) -> None:
    """It states the random element, so whoever randomizes in a live trial can neither read nor write one."""
    if Access.of(user, project).randomizes_for_real:
        raise Refusal(
            "The project file holds the random element, which is concealed from everybody who can randomize. "
            "Ask a designer who does not randomize."
        )


def designed_by(user: User | AnonymousUser) -> QuerySet[Project]:
    if user.is_superuser:
        return Project.objects.all()
    return Project.objects.filter(members__user_id=user.pk or 0, members__role=Role.DESIGNER)
