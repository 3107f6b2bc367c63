"""Builds trials for tests, through the same actions that people use."""

import csv
import io
import json
from contextlib import contextmanager
from unittest import mock

import tomli_w
from django.apps import apps
from django.contrib.auth.models import User
from django.core.management import CommandError, call_command
from django.db import connection

from randomization.allocation.allocate import randomize
from randomization.design.settings import pick
from randomization.design.spec import DesignSpec
from randomization.minimization.settings import MinimizationSettings
from randomization.models import Allocation
from trials.access import Access
from trials.actions.approval import proposals
from trials.actions.approval.signatures import BY_PASSWORD, Signer
from trials.actions.conduct.life_cycle import set_status
from trials.actions.importing.import_records import ImportOptions, import_records
from trials.actions.people import grants
from trials.actions.people.members import add_member, create_user
from trials.actions.set_up.configuration import configuring
from trials.actions.set_up.project_file import import_project
from trials.dictionary.fields import FieldSpec
from trials.dictionary.file import write_dictionary
from trials.dictionary.schema import SITE
from trials.jobs import running
from trials.models import AuditEntry
from trials.models.append_only import install_triggers
from trials.models.records import values_of
from trials.roles import UNBLINDED_ROLES

PASSWORD = "correct-horse-battery"
ARM_CHOICES = "A, Aspirin | P, Placebo | C, Clopidogrel"
FIELDS = [
    FieldSpec("record_id", "baseline", label="Participant number"),
    FieldSpec("initials", "baseline", label="Initials", identifier=True),
    FieldSpec("age", "baseline", label="Age", validation="integer", minimum="0", maximum="110"),
    FieldSpec("band", "baseline", type="calc", label="Age band", choices_or_formula="if([age] < 65, 1, 2)"),
    FieldSpec("sex", "baseline", type="radio", label="Sex", choices_or_formula="F, Female | M, Male"),
    FieldSpec("cohort", "baseline", type="dropdown", label="Cohort", choices_or_formula="adult, Adult | child, Child"),
    FieldSpec("smoker", "baseline", type="yesno", label="Smoker"),
    FieldSpec("seen_on", "baseline", label="Seen on", validation="date_dmy"),
    FieldSpec("comment", "baseline", type="notes", label="Comment"),
    FieldSpec("arm", "randomization", type="radio", label="Allocation", choices_or_formula=ARM_CHOICES),
    FieldSpec("fake", "randomization", type="radio", label="Fake allocation", choices_or_formula=ARM_CHOICES),
    FieldSpec("working", "randomization", type="notes", label="Diagnostics"),
    FieldSpec("when", "randomization", label="Randomized at", validation="datetime_seconds_ymd"),
]


def mode(codes="AP", variables=("sex",), ratios=None, **more):
    arms = [{"code": code, "ratio": ratio} for code, ratio in zip(codes, ratios or [1] * len(codes), strict=True)]
    return {"arms": arms, "variables": list(variables), **more}


DESIGN = {
    "method": "minimization",
    "field": "arm",
    "fake_field": "fake",
    "diagnostic_field": "working",
    "time_field": "when",
    # The minimization module's plain rule, with nothing added or refused, so that tests can foresee the arms.
    "random_factor": "none",
    "preserve_ratio": False,
    "ratio_may_drift": True,
    "modes": [mode()],
}


def spec(**values):
    """A minimization design that is neither checked nor stored."""
    own = pick(MinimizationSettings, values)
    rest = {name: value for name, value in values.items() if name not in own}
    return DesignSpec("minimization", MinimizationSettings(**own), **{"field": "arm"} | rest)


def load_project(document, fields=FIELDS, **options):
    dictionary = write_dictionary(fields).encode()
    text = tomli_w.dumps({"format": 1, "slug": "trial", "title": "A trial", "dictionary": "d.csv"} | document)
    return import_project(text.encode(), "project.toml", read_beside=lambda _: dictionary, actor="tester", **options)


def make_project(slug="trial", fields=FIELDS, events=(), replace_results=False, **design):
    """Importing the same slug again changes its design."""
    sites = [{"code": "north", "name": "North Clinic"}, {"code": "south", "time_zone": "Asia/Tokyo"}]
    document = {"slug": slug, "sites": sites, "events": list(events), "randomization": DESIGN | design}
    return load_project(document, fields, replace_results=replace_results)[0]


def known_secret(key="ab" * 32):
    """Runs opened inside get this secret."""
    return mock.patch("randomization.allocation.ledger.secrets", mock.Mock(token_hex=lambda _: key))


def shell(project, unblinded=False):
    project.refresh_from_db()
    return Access.of_shell(project, unblinded=unblinded)


def as_csv(rows):
    stream = io.StringIO()
    writer = csv.DictWriter(stream, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows(rows)
    return stream.getvalue().encode()


def import_rows(project, rows, **options):
    return import_records(shell(project), as_csv(rows), "records.csv", ImportOptions(**options))


def put(project, name, site="north", **values):
    """Adds a record or changes it; a blank erases."""
    import_rows(project, [{"record_id": name, SITE: site, **values}], blanks_erase=True)
    return project.run.records.get(name=name)


def held(record):
    return values_of([record])[record.pk].flat()


def allocate(project, *records):
    return randomize(shell(project), records, source=Allocation.Source.BATCH)


def allocate_all(project):
    return allocate(project, *project.run.records.filter(allocation__isnull=True).order_by("pk"))


def diagnostics_of(record):
    return json.loads(Allocation.objects.get(record=record).diagnostics)


def member(project, role, *site_codes, username=None):
    sites = list(project.sites.filter(code__in=site_codes))
    name = username or "_".join([role, *site_codes])
    grant = grants.Grant(name, role, list(site_codes))
    if not grants.needs_approval(project, grant, UNBLINDED_ROLES):
        return add_member(project, "tester", username=name, role=role, sites=sites, password=PASSWORD).user
    user = User.objects.filter(username=name).first() or create_user(name, "tester", password=PASSWORD)
    proposals.approve(signer(project, "approver"), grants.propose(shell(project), grant, reason="Joins the team"))
    return user


def admit_together(project, roles, password=None):
    """`roles` are by username, at all sites. One change of set-up, since each is checked and audited as a whole."""
    with configuring(project, "tester"):
        for name, role in roles.items():
            user = User.objects.filter(username=name).first() or create_user(name, "tester", password=password)
            project.members.update_or_create(user=user, role=role, defaults={"all_sites": True})


def signer(project, username):
    project.refresh_from_db()
    return Signer.of(User.objects.get(username=username), project, BY_PASSWORD)


def go_live(project):
    """With two designers, asker and approver."""
    admit_together(project, {"asker": "designer", "approver": "designer"})
    set_status(signer(project, "asker"), "live", reason="Ready", approver=signer(project, "approver"))
    project.refresh_from_db()
    return project


def entries(project, kind):
    return list(AuditEntry.objects.filter(chain=project.pk, kind=kind).order_by("sequence"))


def command(*arguments):
    """Standard output, and the refusal's message or None."""
    out = io.StringIO()
    try:
        call_command(*map(str, arguments), stdout=out, stderr=io.StringIO())
    except CommandError as error:
        return out.getvalue(), str(error)
    return out.getvalue(), None


def exported(*arguments):
    out, error = command(*arguments)
    assert error is None
    return list(csv.DictReader(io.StringIO(out)))


def verification(project):
    """The first mismatch, or None."""
    return command("verify", project.slug)[1]


def run_jobs():
    """As a worker would, but in this thread and transaction."""
    while job := running.due().first():
        running.perform(running.claim(job.pk))
    running.sweep()


def drop_guards():
    with connection.cursor() as cursor:
        if connection.vendor == "sqlite":
            cursor.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'")
            for (name,) in cursor.fetchall():
                cursor.execute(f"DROP TRIGGER {name}")
        else:
            cursor.execute("SET CONSTRAINTS ALL IMMEDIATE")
            cursor.execute("DROP FUNCTION IF EXISTS trialdraw_refuse CASCADE")


@contextmanager
def guards_lifted():
    """What somebody with the database's password could do."""
    drop_guards()
    with connection.cursor() as cursor:
        yield cursor
    for app in apps.get_app_configs():
        install_triggers(app, "default")
