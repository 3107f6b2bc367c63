"""Makes a new store's first superuser and, if asked, the demo projects."""

from dataclasses import dataclass
from functools import partial

from django.contrib.auth.models import User

from trials.access import Access
from trials.actions.people.members import add_member, create_user, generate_password
from trials.errors import Refusal
from trials.extensions import registry
from trials.models import Project
from trials.roles import Role
from trials.store.versions import store_lock

_AT_ONE_SITE = (Role.SITE_STAFF, Role.INVESTIGATOR, Role.PHARMACIST)


@dataclass(frozen=True)
class SignIn:
    username: str
    password: str
    role: str


@store_lock()
def prepare_first_run(actor: str, *, demo: bool) -> list[SignIn]:
    """Returns the accounts that it made: none, if there was nothing to do."""
    made = []
    if not User.objects.filter(is_superuser=True).exists() and not User.objects.filter(username="admin").exists():
        made.append(SignIn("admin", generate_password(), "Superuser: accounts and new projects"))
        create_user("admin", actor, password=made[0].password, superuser=True)
    for create in registry.demos if demo else ():
        create(actor, partial(_staff, actor=actor, made=made))
    return made


def _staff(project: Project, actor: str, made: list[SignIn]) -> Access:
    """Gives the project a member in each role. Returns the statistician's access."""
    for role in Role:
        username, sites = f"demo_{role.value}", list(project.sites.all()[:1]) if role in _AT_ONE_SITE else []
        if not any(each.username == username for each in made):
            if User.objects.filter(username=username).exists():
                raise Refusal(f"The demo needs the username {username}, which is taken. Use an empty data folder.")
            made.append(SignIn(username, generate_password(), f"{role.label}{', at one site' if sites else ''}"))
            create_user(username, actor, password=made[-1].password)
        add_member(project, actor, username=username, role=role, sites=sites)
    return Access.of(User.objects.get(username="demo_statistician"), project)
