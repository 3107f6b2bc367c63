"""A live trial with a member in each role."""

import subprocess
import sys
import zipfile
from datetime import timedelta

from django.contrib.auth.models import User
from django.test import Client
from django.utils import timezone

from randomization.conduct import manual
from randomization.design import amendments
from randomization.kits import handovers, supply
from randomization.models import Allocation, Randomization
from tests import support
from trials.actions.approval import proposals
from trials.actions.conduct import life_cycle
from trials.roles import Role


class Trial:
    def __init__(self, project):
        self.project = project
        support.admit_together(project, {role: role for role in Role.values}, support.PASSWORD)
        for role in Role.values:
            User.objects.filter(username=role).update(email=f"{role}@example.org")
        support.go_live(project)

    @classmethod
    def of(cls, **design):
        return cls(support.make_project(**design))

    def signer(self, name):
        return support.signer(self.project, name)

    def access(self, name):
        return self.signer(name).access

    def client(self, name):
        client = Client()
        client.force_login(User.objects.get(username=name))
        return client

    def at_site(self, role, site):
        support.member(self.project, role, site)
        return f"{role}_{site}"

    def url(self, path, record=None):
        return f"/projects/{self.project.slug}/{f'records/{record.pk}/' if record else ''}{path}"

    def put(self, name, site="north", **values):
        return support.put(self.project, str(name), site, **{"sex": "F"} | values)

    def correct(self, record, **values):
        support.import_rows(self.project, [{"record_id": record.name, **values}], reason="Typed wrongly")

    def randomize(self, name, site="north", **values):
        (outcome,) = support.allocate(self.project, self.put(name, site, **values))
        return outcome

    def enroll(self, count, site="north"):
        first = self.project.run.records.count() + 1
        rows = [
            {"record_id": at, support.SITE: site, "sex": "FM"[at % 3 == 0], "smoker": at % 2, "age": 50 + at % 30}
            | {"cohort": ["adult", "child"][at % 5 == 0]}
            for at in range(first, first + count)
        ]
        support.import_rows(self.project, rows)
        outcomes = support.allocate(self.project, *self.project.run.records.order_by("pk")[first - 1 :])
        assert [each.failure for each in outcomes] == [None] * count
        return [each.record for each in outcomes]

    def set_status(self, status):
        approver = self.signer("approver") if life_cycle.needs_approval(self.project) else None
        life_cycle.set_status(self.signer("investigator"), status, reason="As planned", approver=approver)
        self.project.refresh_from_db()

    def amend(self, restart_counts=False, **design):
        support.make_project(self.project.slug, **design)
        self.approve(amendments.propose(self.signer("designer"), restart_counts=restart_counts, reason="Protocol 2"))

    def ask_for_manual(self, record, by="statistician", **entered):
        entered = {"at": timezone.now() - timedelta(microseconds=1), "reason": "Power cut"} | entered
        return manual.propose(self.signer(by), record, **entered)

    def approve(self, proposal, by="investigator"):
        proposals.approve(self.signer(by), proposal)

    def stock(self, site="north", **counts):
        pharmacist = self.access("pharmacist")
        supply.generate_kits(pharmacist, counts, lot="LOT7")
        return supply.send_kits(pharmacist, self.project.sites.get(code=site), counts=counts, accept_one_arm=True)

    def archive(self, folder):
        self.set_status("locked")
        life_cycle.release_codes(self.signer("statistician"), reason="The plan of analysis is signed")
        assert support.command("archive", self.project.slug, "--out", folder / "a.zip")[1] is None
        with zipfile.ZipFile(folder / "a.zip") as archive:
            archive.extractall(folder / "archive")
        return folder / "archive"


def arm_of(record):
    return Allocation.objects.get(record=record).arm


def inspect(folder, *arguments):
    """As an inspector would: no site packages, and nothing of this project on the path."""
    done = subprocess.run(
        [sys.executable, "-I", "-S", "verify.py", *arguments], cwd=folder, capture_output=True, text=True, check=False
    )
    assert (done.returncode == 0) == done.stdout.endswith("Verified.\n")
    return done.stdout + done.stderr


def current_kit(record):
    return handovers.as_text(handovers.current_kits(Randomization(record.run.project), record))
