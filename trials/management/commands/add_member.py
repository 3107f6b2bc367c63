import sys
from typing import Any

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.core.management.base import CommandError, CommandParser
from django.db import transaction

from trials.access import Access, shell_actor
from trials.accounts import credentials
from trials.actions.approval import proposals
from trials.actions.approval.signatures import Signer
from trials.actions.people import grants, tokens
from trials.actions.people.members import add_member, find_or_create_user
from trials.management.base import ProjectCommand
from trials.models import Identity, Project, Proposal
from trials.roles import UNBLINDED_ROLES, Role


class Command(ProjectCommand):
    help = "Gives a user a role in a project, and makes the user if need be."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("user")
        parser.add_argument("--role", required=True, choices=Role.values)
        parser.add_argument("--site", action="append", help="a site's code; may be repeated; without it, all sites")
        parser.add_argument("--password-stdin", action="store_true", help="set the password from standard input")
        parser.add_argument("--name", help="set the full name, which stands on signatures")
        parser.add_argument("--email", metavar="ADDRESS", help="set the address to which notifications go")
        parser.add_argument("--token", action="store_true", help="print a new API token as the last line")
        parser.add_argument(
            "--revoke-tokens", action="store_true", help="end the user's earlier tokens for the project"
        )
        parser.add_argument("--approved-by", metavar="USER", help="a second member, for an unblinded role once live")
        parser.add_argument("--reason", default="Asked for on the command line.", help="shown to that second member")

    def handle(self, *args: Any, **options: Any) -> None:
        project, actor = self.project(options["slug"]), shell_actor()
        grant = grants.Grant(options["user"], options["role"], self._site_codes(project, options["site"] or []))
        approver = self.signer(project, options["approved_by"]) if options["approved_by"] else None
        password = sys.stdin.readline().rstrip("\r\n") if options["password_stdin"] else None
        with transaction.atomic():
            project = project.locked()
            user = find_or_create_user(grant.username, actor, password=password)
            if options["name"] is not None:
                _set_name(user, options["name"])
            if options["email"] not in (None, user.email):
                _set_email(user, options["email"])
            waiting = _give(project, grant, approver, options["reason"])
            if waiting and options["token"]:
                raise CommandError("This role takes a second person's approval. For a token now, add --approved-by.")
            revoked = tokens.revoke(project, user, actor) if options["revoke_tokens"] else 0
            token = tokens.issue(project, user, actor) if options["token"] else ""
        if not (user.has_usable_password() or token or Identity.of(user)):
            self.warn([f"{user} cannot sign in until given a password: repeat this with --password-stdin."])
        if waiting:
            self.stdout.write(f"{user} is not {grant.role} yet: {waiting} waits for approval, on the Status page.")
        else:
            self.stdout.write(f"{user} is {grant.role} in {project.slug}, at {', '.join(grant.sites) or 'all sites'}.")
        if options["revoke_tokens"]:
            self.stdout.write(f"Tokens revoked: {revoked}.")
        if token:
            self.stdout.write(token)

    def _site_codes(self, project: Project, codes: list[str]) -> list[str]:
        known = list(project.sites.values_list("code", flat=True))
        for code in codes:
            if code not in known:
                listed = ", ".join(known[:20]) or "none yet: add them in the admin, or import records"
                raise CommandError(f'{project.slug} has no site "{code}". Its sites are: {listed}.')
        return codes


def _set_name(user: User, name: str) -> None:
    if len(name) > 150 or not name.isprintable():
        raise CommandError("--name must be one line of at most 150 characters.")
    credentials.set_full_name(user, name, shell_actor())


def _set_email(user: User, address: str) -> None:
    try:
        User._meta.get_field("email").clean(address, user)
    except ValidationError:
        raise CommandError(f'--email: "{address}" is not an email address.') from None
    credentials.set_email(user, address, shell_actor())


def _give(project: Project, grant: grants.Grant, approver: Signer | None, reason: str) -> Proposal | None:
    """Give the role at once or, if it must wait for a second person, return the request."""
    if not grants.needs_approval(project, grant, UNBLINDED_ROLES):
        sites = list(project.sites.filter(code__in=grant.sites))
        add_member(project, shell_actor(), username=grant.username, role=grant.role, sites=sites)
        return None
    proposal = grants.propose(Access.of_shell(project), grant, reason=reason)
    if approver:
        proposals.approve(approver, proposal)
    return None if approver else proposal
