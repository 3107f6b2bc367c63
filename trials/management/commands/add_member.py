import sys
from typing import Any

from django.core.management.base import CommandError, CommandParser

from trials.access import shell_actor
from trials.actions.members import add_member
from trials.management.base import ProjectCommand
from trials.roles import Role


class Command(ProjectCommand):
    help = "Gives a user a role in a project, and makes the user if need be."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("user")
        parser.add_argument("--role", required=True, choices=Role.values)
        parser.add_argument("--site", action="append", help="a site's code; may be repeated; without it, all sites")
        parser.add_argument("--password-stdin", action="store_true", help="set the password from standard input")

    def handle(self, *args: Any, **options: Any) -> None:
        project = self.project(options["slug"])
        sites = {site.code: site for site in project.sites.all()}
        codes = options["site"] or []
        for code in codes:
            if code not in sites:
                known = ", ".join(list(sites)[:20]) or "none yet: add them in the admin, or import records"
                raise CommandError(f'{project.slug} has no site "{code}". Its sites are: {known}.')
        password = sys.stdin.readline().rstrip("\r\n") if options["password_stdin"] else None
        member = add_member(
            project,
            shell_actor(),
            username=options["user"],
            role=options["role"],
            sites=[sites[code] for code in codes],
            password=password,
        )
        if not member.user.has_usable_password():
            self.warn([f"{member.user} cannot sign in until given a password: repeat this with --password-stdin."])
        self.stdout.write(f"{member.user} is {member.role} in {project.slug}, at {', '.join(codes) or 'all sites'}.")
