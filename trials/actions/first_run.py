"""Gives a new store somebody who can sign in and, if asked, something to try."""

from dataclasses import dataclass

from django.contrib.auth.models import User
from django.db import transaction

from trials.actions.members import add_member, create_user, generate_password
from trials.errors import Refusal
from trials.extensions import registry
from trials.roles import Role

_AT_ONE_SITE = (Role.SITE_STAFF, Role.INVESTIGATOR, Role.PHARMACIST)


@dataclass(frozen=True)
class SignIn:
    username: str
    password: str
    role: str


@transaction.atomic
def prepare_first_run(actor: str, *, demo: bool) -> list[SignIn]:
    """Returns the accounts that it made: none, if there was nothing to do."""
    made = []
    if not User.objects.filter(is_superuser=True).exists() and not User.objects.filter(username="admin").exists():
        made.append(SignIn("admin", generate_password(), "Superuser: accounts and new projects"))
        create_user("admin", actor, password=made[0].password, superuser=True)
    projects = [project for create in registry.demos for project in create(actor)] if demo else []
    for role in Role if projects else ():
        username, password = f"demo_{role.value}", generate_password()
        if User.objects.filter(username=username).exists():
            raise Refusal(f"The demo needs the username {username}, which is taken. Start it on an empty data folder.")
        create_user(username, actor, password=password)
        for project in projects:
            sites = list(project.sites.all()[:1]) if role in _AT_ONE_SITE else []
            add_member(project, actor, username=username, role=role, sites=sites)
        made.append(SignIn(username, password, f"{role.label}{', at one site' if sites else ''}"))
    return made
