"""A trial that is kept in a stand-in REDCap."""

import io
from unittest import mock

from django.test import Client, TestCase

from benchmarks.stand_in import TOKEN, Reply
from randomization.connector import worker
from randomization.connector.triggers import trigger_path
from randomization.kits import supply
from randomization.models import Allocation, RedcapConnection, RedcapRecord
from tests import support
from trials.dictionary.fields import FieldSpec
from trials.dictionary.schema import SITE
from trials.models import Project

FIELDS = [
    *support.FIELDS[:9],
    FieldSpec("consent", "enrollment", type="yesno", label="Consent given"),
    *support.FIELDS[9:],
    FieldSpec("rand_no", "randomization", label="Randomization number", validation="integer"),
    FieldSpec("kit", "randomization", label="Kit"),
    FieldSpec("rand_status", "randomization", label="Randomization status"),
]
GROUPS = {"north": "North Clinic", "south": "South Clinic"}
DESIGN = {
    "on_submit": "enrollment",
    "eligibility": '[consent] = "1"',
    "strata": [SITE],
    "number_field": "rand_no",
    "status_field": "rand_status",
}
READY = {"sex": "F", "consent": "1", "enrollment_complete": "2"}
HTML = Reply(200, '<br><b>Fatal error</b>: Allowed memory size exhausted<br>{"error": "REDCap ran out of memory"}')


def connect(redcap, *more, slug="trial", token=TOKEN):
    """Standard output, and the refusal's message or None."""
    with mock.patch("sys.stdin", io.StringIO(f"{token}\n")):
        return support.command("connect_redcap", slug, "--url", redcap.url, "--token-stdin", *more)


def make_project(redcap, slug="trial", **design):
    events = [{"name": name, "forms": list(forms)} for name, forms in redcap.events.items()]
    return support.make_project(slug, list(redcap.fields.values()), events, **DESIGN | design)


def connected(redcap, *, live=True, slug="trial", **design):
    project = make_project(redcap, slug, **design)
    if live:
        support.go_live(project)
    else:
        redcap.settings["in_production"] = 0
    assert connect(redcap, slug=slug)[1] is None
    return Project.objects.get(pk=project.pk)


def go_live(redcap, project):
    """REDCap moves to production first."""
    redcap.settings["in_production"] = 1
    with committed():
        support.go_live(project)


def committed():
    """Runs what waits for a commit, which a test's own transaction never makes."""
    return TestCase.captureOnCommitCallbacks(execute=True)


def sync(*more, slug="trial"):
    out, error = support.command("sync_redcap", slug, *more)
    assert error is None
    return out


def work():
    """What a worker would do now, but in this thread and transaction."""
    for _ in range(10):
        if not (due := list(worker.due())):
            return
        for each in due:
            worker.serve(each)
    raise AssertionError("The worker never comes to rest.")


def connection(slug="trial"):
    return RedcapConnection.objects.get(project__slug=slug)


def fire(redcap, name, form="enrollment", user="nurse", event="", **changed):
    return Client().post(trigger_path(connection()), redcap.trigger_for(name, form, user, event) | changed)


def save(redcap, name, form="enrollment", user="nurse", event="", group="north", **values):
    """Somebody saves a form in REDCap, its trigger arrives, and a worker does the rest."""
    redcap.put(name, event, group, **values)
    assert fire(redcap, name, form, user, event).status_code == 200
    work()


def enroll(redcap, name, **values):
    save(redcap, name, **READY | values)


def randomized(project):
    project.refresh_from_db()
    return list(project.run.allocations.order_by("number").values_list("record__name", flat=True))


def allocation(name):
    return Allocation.objects.filter(record__name=name).latest("pk")


def state(name):
    return RedcapRecord.objects.filter(name=name).latest("pk")


def failing(reply, *, only_writes=False):
    return lambda asked, answer: answer() if only_writes and "data" not in asked else reply


def stock(project):
    pharmacist, counts = support.shell(project, unblinded=True), {"A": 8, "P": 8}
    supply.generate_kits(pharmacist, counts, lot="LOT7")
    supply.send_kits(pharmacist, project.sites.get(code="north"), counts=counts, accept_one_arm=True)
