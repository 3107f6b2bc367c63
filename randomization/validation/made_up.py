"""Made-up trials, set up and run through the same actions, commands and pages as real ones."""

import csv
import io
import secrets
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any
from unittest import mock

import tomli_w
from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied
from django.core.management import CommandError, call_command
from django.test import Client

from randomization.allocation import allocate, ledger
from randomization.lists.activate_list import Answers, activate_list
from randomization.lists.files import lists_in
from randomization.models import Allocation, Randomization
from randomization.validation.known_answers import SECRETS
from trials.access import Access
from trials.actions.approval.signatures import Signer
from trials.actions.conduct import life_cycle
from trials.actions.conduct.verify import verify
from trials.actions.importing.import_columns import ImportOptions
from trials.actions.importing.import_records import import_records
from trials.actions.people.members import find_or_create_user
from trials.actions.set_up.configuration import configuring
from trials.actions.set_up.project_file import import_project
from trials.dictionary.fields import FieldSpec
from trials.dictionary.file import write_dictionary
from trials.dictionary.schema import SITE
from trials.errors import Refusal
from trials.models import AuditEntry, Record
from trials.roles import Role
from trials.tables import csv_text

ACTOR = "validation"
REASON = "For validation"
RANDOMIZED, DONE, REFUSED, VERIFIED = "randomized", "done", "refused", "verified"


def mode(ratios: Mapping[str, int], *variables: str, **more: Any) -> dict[str, Any]:
    arms = [{"code": code, "ratio": ratio} for code, ratio in ratios.items()]
    return {"arms": arms, "variables": list(variables), **more}


def command(*arguments: object) -> str:
    printed = io.StringIO()
    call_command(*map(str, arguments), stdout=printed, stderr=io.StringIO())
    return printed.getvalue()


def rows_of(table: str) -> list[dict[str, str]]:
    return list(csv.DictReader(io.StringIO(table)))


def attempt(action: Any, *arguments: Any, **options: Any) -> str:
    try:
        action(*arguments, **options)
    except (Refusal, PermissionDenied, CommandError):
        return REFUSED
    return DONE


class Trial:
    """By default it is live and blinded, at two sites, and minimizes A against B by sex, from a known secret.

    Each of its members is named after their role. None has an email address.
    """

    def __init__(
        self,
        *,
        sites: Iterable[str] = ("north", "south"),
        roles: Iterable[str] = (),
        further: Mapping[str, Any] | None = None,
        live: bool = True,
        known_secret: bool = True,
        **design: Any,
    ) -> None:
        design = {"field": "arm", "modes": [mode({"A": 1, "B": 1}, "sex")]} | design
        self.slug = f"made-up-{secrets.token_hex(6)}"
        document = {"format": 1, "slug": self.slug, "title": "A made-up trial", "dictionary": "dictionary.csv"}
        document |= {"sites": [{"code": code} for code in sites], "randomization": design}
        document |= {"randomizations": further} if further else {}
        dictionary = write_dictionary(_fields([design, *(further or {}).values()])).encode()
        self.project, _ = import_project(
            tomli_w.dumps(document).encode(), "project.toml", read_beside=lambda _: dictionary, actor=ACTOR
        )
        self._admit(dict.fromkeys([Role.DESIGNER, Role.STATISTICIAN, *roles]))
        if live:
            known = mock.Mock(token_hex=mock.Mock(side_effect=[each.hex() for each in SECRETS]))
            with mock.patch.object(ledger, "secrets", known) if known_secret else nullcontext():
                self.set_status("live", approver=self.signer(Role.DESIGNER))

    def _admit(self, roles: Iterable[str]) -> None:
        """Site staff work at the first site only."""
        with configuring(self.project, ACTOR):
            for role in roles:
                user, at_one_site = find_or_create_user(str(role), ACTOR, password=None), role == Role.SITE_STAFF
                member = self.project.members.create(user=user, role=role, all_sites=not at_one_site)
                member.sites.set([self.project.sites.earliest("pk")] if at_one_site else [])

    @property
    def shell(self) -> Access:
        self.project.refresh_from_db()
        return Access.of_shell(self.project, unblinded=True)

    def signer(self, role: str) -> Signer:
        self.project.refresh_from_db()
        return Signer.of(User.objects.get(username=role), self.project, ACTOR)

    def set_status(self, status: str, approver: Signer | None = None) -> None:
        life_cycle.set_status(self.signer(Role.STATISTICIAN), status, reason=REASON, approver=approver)

    @property
    def address(self) -> str:
        return f"/projects/{self.slug}/"

    def enter(self, participants: Sequence[Mapping[str, object]]) -> list[Record]:
        """Adds records, named by their running number. By default each is a woman at the north site."""
        first = self.project.run.records.count() + 1
        rows = [
            {"record_id": at, "site": "north", "sex": "F", **participant}
            for at, participant in enumerate(participants, first)
        ]
        self.save(rows)
        return list(self.project.run.records.order_by("pk"))[first - 1 :]

    def save(self, rows: Sequence[Mapping[str, object]], by: Access | None = None) -> None:
        columns = list(dict.fromkeys(column for row in rows for column in row))
        headers = [SITE if column == "site" else column for column in columns]
        table = csv_text(headers, ([row.get(column, "") for column in columns] for row in rows))
        import_records(by or self.shell, table.encode(), "participants.csv", ImportOptions(reason=REASON))

    def randomize(self, records: Sequence[Record]) -> list[str]:
        """For each, `RANDOMIZED` or the code of the refusal."""
        outcomes = allocate.randomize(self.shell, records, source=Allocation.Source.BATCH)
        return [outcome.failure.code if outcome.failure else RANDOMIZED for outcome in outcomes]

    def recruit(self, participants: Sequence[Mapping[str, object]]) -> list[str]:
        return self.randomize(self.enter(participants))

    def put_list_in_force(self, arms: Sequence[str]) -> None:
        table = csv_text(["redcap_randomization_group"], ([arm] for arm in arms)).encode()
        served = lists_in(Randomization.of(self.shell), {"list.csv": table}, "list.csv")
        activate_list(self.shell, served, name="list.csv", answers=Answers(REASON, despite_warnings=True))

    def allocations(self, randomization: str = "main") -> list[dict[str, str]]:
        """As the statistician exports them."""
        return rows_of(command("export_allocations", self.slug, "--unblinded", "--randomization", randomization))

    def arms(self, randomization: str = "main") -> str:
        return "".join(row["allocation"] for row in self.allocations(randomization))

    def entries(self, kind: str) -> list[AuditEntry]:
        return list(AuditEntry.objects.filter(chain=self.project.pk, kind=kind).order_by("sequence"))

    def verify(self, head: str = "") -> str:
        """`VERIFIED`, or the first mismatch."""
        return verify(self.shell, head).mismatch or VERIFIED


def browser(username: str | None) -> Client:
    """Asks for pages as that person's browser would, through every layer but the network."""
    client = Client(headers={"host": "localhost"})
    if username:
        client.force_login(User.objects.get(username=username))
    return client


def _fields(designs: Iterable[Mapping[str, Any]]) -> list[FieldSpec]:
    def choice(name: str, form: str, codes: Iterable[str]) -> FieldSpec:
        choices = " | ".join(f"{code}, {code}" for code in codes)
        return FieldSpec(name, form, type="radio", label=name.title(), choices_or_formula=choices)

    return [
        FieldSpec("record_id", "baseline", label="Participant number"),
        FieldSpec("consent", "baseline", type="yesno", label="Consent"),
        FieldSpec("age", "baseline", label="Age", validation="integer"),
        choice("sex", "baseline", "FM"),
        choice("severity", "baseline", "123"),
        choice("dose", "baseline", ["low", "high"]),
        *(
            choice(design["field"], "randomization", [arm["code"] for arm in design["modes"][0]["arms"]])
            for design in designs
        ),
    ]
