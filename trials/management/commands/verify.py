from typing import Any

from django.core.management.base import CommandError

from trials.access import Access
from trials.actions.verify import verify
from trials.management.base import ProjectCommand


class Command(ProjectCommand):
    help = "Checks the audit chain and replays every allocation from it. Fails at the first mismatch."

    def handle(self, *args: Any, **options: Any) -> None:
        verdict = verify(Access.of_shell(self.project(options["slug"])))
        if verdict.mismatch:
            raise CommandError(verdict.mismatch)
        self.stdout.write("\n".join([*verdict.proved, "Verified."]))
