"""What every command shares: refusals without a traceback, and results kept apart from remarks."""

from argparse import ArgumentParser, ArgumentTypeError, RawDescriptionHelpFormatter
from collections.abc import Callable, Iterable
from time import monotonic
from typing import Any

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied
from django.core.management.base import BaseCommand, CommandError, CommandParser, DjangoHelpFormatter
from django.db import OperationalError, connection

from trials import mail
from trials.access import Access, shell_actor
from trials.actions.approval.signatures import Signer
from trials.actions.capture.exports import Export
from trials.errors import Refusal
from trials.management.overview import RELEASE
from trials.models import Project
from trials.store.versions import require_current
from trials.tables import DEFAULT_ENCODING, TableError, encoding_name, write_csv

_SECONDS_BETWEEN_REPORTS = 2


def add_encoding_option(parser: ArgumentParser) -> None:
    """Adds --encoding to a command that reads a text file."""
    parser.add_argument(
        "--encoding",
        type=_known_encoding,
        default=DEFAULT_ENCODING,
        metavar="NAME",
        help="the encoding of a text file that is not UTF-8, such as windows-1252 or cp1250",
    )


def _known_encoding(label: str) -> str:
    try:
        return encoding_name(label)
    except TableError as error:
        raise ArgumentTypeError(str(error)) from None


class _KeepsLineBreaks(DjangoHelpFormatter, RawDescriptionHelpFormatter):
    pass


class Command(BaseCommand):
    # What --help shows below the options, line for line: the meaning of the command's output, say.
    epilog = ""
    # They load every page, which takes longer than most commands do. `start` and `check` run them.
    requires_system_checks: Any = []
    # Django's own options still work, but would bury each command's.
    suppressed_base_arguments = {"--version", "--verbosity", "--settings", "--pythonpath", "--traceback"}
    suppressed_base_arguments |= {"--no-color", "--force-color"}

    def create_parser(self, prog_name: str, subcommand: str, **kwargs: Any) -> CommandParser:
        if self.epilog:
            kwargs |= {"epilog": self.epilog, "formatter_class": _KeepsLineBreaks}
        return super().create_parser(prog_name, subcommand, **kwargs)

    def get_version(self) -> str:
        return RELEASE

    def execute(self, *args: Any, **options: Any) -> Any:
        self._verbosity, self._reported_at = options["verbosity"], monotonic()
        try:
            return super().execute(*args, **options)
        except (Refusal, TableError) as refusal:
            raise CommandError(str(refusal)) from refusal
        except PermissionDenied as denial:
            raise CommandError(str(denial) or "That needs a role which this member does not hold.") from denial
        except OperationalError as error:
            setting = "TRIALDRAW_DATA_DIR" if connection.vendor == "sqlite" else "TRIALDRAW_DATABASE_URL"
            raise CommandError(f"The database that {setting} names cannot be used: {error}") from error

    def show_progress(self, share: float, stage: str) -> None:
        """A progress callback that writes a line on standard error now and then."""
        if self._verbosity and monotonic() - self._reported_at >= _SECONDS_BETWEEN_REPORTS:
            self._reported_at = monotonic()
            self.stderr.write(f"{share:4.0%} {stage}", str)

    def confirm(self, summary: str) -> None:
        """Says what was done. It goes to standard error, so that standard output holds only results."""
        self.stderr.write(summary, self.style.SUCCESS)

    def warn(self, remarks: Iterable[str]) -> None:
        for remark in remarks:
            self.stderr.write(remark, self.style.WARNING)


class ProjectCommand(Command):
    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("slug", help="the project's short name")

    def execute(self, *args: Any, **options: Any) -> Any:
        with mail.sent_on_leaving():
            return super().execute(*args, **options)

    def signer(self, project: Project, username: str) -> Signer:
        """Sign as this member without a password. The audit trail records that the command line vouched for it."""
        user = User.objects.filter(username=username, is_active=True, memberships__project=project).first()
        if user is None:
            raise CommandError(f'"{username}" is not an active member of {project.slug}. See the command add_member.')
        return Signer.of(user, project, shell_actor())

    def project(self, slug: str) -> Project:
        require_current()
        project = Project.objects.select_related("current_run").filter(slug=slug).first()
        if project is None:
            known = ", ".join(Project.objects.values_list("slug", flat=True)) or "none yet"
            raise CommandError(f'There is no project "{slug}". The projects are: {known}.')
        return project

    def export(self, table: Callable[[Access], Export], slug: str, *, unblinded: bool) -> None:
        write_csv(self.stdout, *table(Access.of_shell(self.project(slug), unblinded=unblinded)))
