"""A job's rules, with the crashes staged."""

from datetime import timedelta
from unittest import mock

import pytest
from django.db import OperationalError
from django.utils import timezone

from randomization.allocation.batch import run_batch
from tests import support
from tests.html import submit, text, upload
from tests.support import run_jobs
from trials.access import Access
from trials.actions import jobs
from trials.actions.set_up.projects import open_run
from trials.errors import Refusal
from trials.extensions import JobKind, registry
from trials.jobs import files, running
from trials.jobs.attempt import Superseded
from trials.models import FilePiece, Job, Member
from trials.roles import Permission

pytestmark = pytest.mark.django_db


@pytest.fixture
def access(project):
    return Access.of(support.member(project, "data_manager"), project)


@pytest.fixture
def start(access, monkeypatch):
    def start_with(run, parts=0, **more):
        kind = JobKind("test", run, Permission.IMPORT_RECORDS)
        monkeypatch.setitem(registry.job_kinds, kind.name, kind)
        return jobs.start(access, kind, "A test", {}, parts=[(kind, {})] * parts, **more)

    return start_with


def writes(content):
    def run(attempt):
        with attempt.open_file("out") as file:
            file.write(content or f"attempt {attempt.job.attempt}".encode())
        with attempt.last_step():
            pass

    return run


def raises(error):
    return mock.Mock(side_effect=error)


def lapse():
    Job.objects.update(lease_until=timezone.now() - timedelta(seconds=5))


def ended(job):
    run_jobs()
    job.refresh_from_db()
    return job.state


@pytest.mark.parametrize("size", [1, files.PIECE_BYTES, files.PIECE_BYTES * 2 + 1])
def test_files_go_in_and_come_out_whole_and_inputs_are_then_removed(start, size):
    content = bytes(range(251)) * (size // 251) + b"x" * (size % 251)
    job = start(writes(content), files={"in": content, "empty": b""})
    assert files.inputs(job) == {"in": content, "empty": b""}

    assert ended(job) == "done"
    assert b"".join(files.output(job, "out")) == content
    assert files.inputs(job) == {}


def test_a_job_is_claimed_once_until_its_lease_ends(start):
    job = start(writes(b""))

    assert (running.claim(job.pk).job.attempt, running.claim(job.pk)) == (1, None)
    lapse()
    assert running.claim(job.pk).job.attempt == 2


def test_an_attempt_that_was_taken_over_can_write_nothing_and_its_files_never_show(start):
    job = start(writes(b""))
    slow = running.claim(job.pk)
    with slow.open_file("early") as file:
        file.write(b"half")
    assert files.output_names(Job.objects.get()) == []
    lapse()
    current = running.claim(job.pk)

    with pytest.raises(Superseded), slow.last_step():
        pass
    running.perform(slow)
    assert Job.objects.get().state == "running"
    running.perform(current)

    assert ended(job) == "done"
    assert [(piece.name, bytes(piece.data)) for piece in FilePiece.objects.all()] == [("out", b"attempt 2")]


def test_attempts_are_capped(start):
    job = start(writes(b""))
    for _ in range(running.MOST_ATTEMPTS):
        running.claim(job.pk)
        lapse()

    assert (ended(job), "interrupted 10 times" in job.failure[0]) == ("failed", True)


def test_a_job_that_gets_further_each_time_is_never_given_up(start):
    job = start(writes(b""))
    for _ in range(running.MOST_ATTEMPTS + 1):
        with running.claim(job.pk).step():
            pass
        lapse()

    assert (ended(job), job.attempt) == ("done", running.MOST_ATTEMPTS + 2)


def test_a_database_fault_is_tried_again_and_not_called_a_failure(start):
    assert ended(start(raises(OperationalError("locked")))) == "running"


def test_a_failure_says_why_but_never_quotes_an_unexpected_error(start, caplog):
    refused = start(raises(Refusal("No.", ["Row 3"])))
    assert (ended(refused), refused.failure) == ("failed", ["No.", "Row 3"])

    crashed = start(raises(KeyError("Placebo")))
    assert (ended(crashed), "unexpected KeyError" in crashed.failure[0]) == ("failed", True)
    assert ("KeyError" in caplog.text, "Placebo" in caplog.text + crashed.failure_json) == (True, False)


def test_a_job_does_not_outlive_its_starters_role_or_its_run(project, start):
    first = start(writes(b""))
    Member.objects.update(role="monitor")
    assert (ended(first), "no longer holds a role" in first.failure[0]) == ("failed", True)

    second = start(writes(b""))
    open_run(project, "tester")
    assert (ended(second), "new run" in second.failure[0]) == ("failed", True)


def test_a_whole_waits_for_its_parts_and_fails_or_is_cancelled_with_them(start, access):
    parts = 2
    whole = start(writes(b""), parts=parts)
    running.perform(running.claim(whole.parts.first().pk))
    assert (running.claim(whole.pk), jobs.progress(whole)) == (None, 0.25)
    assert ended(whole) == "done"

    failing = start(raises(Refusal("No.")), parts=parts)
    assert (ended(failing), failing.failure) == ("failed", ["No."])

    cancelled = start(writes(b""), parts=parts)
    assert (jobs.cancel(access, cancelled), jobs.cancel(access, cancelled)) == (True, False)
    assert not running.due().exists()


def test_a_batch_that_is_interrupted_tries_and_counts_each_record_once(project, access):
    support.import_rows(project, [{"record_id": n, "sex": "F" if n % 10 else ""} for n in range(350)])
    job = run_batch(access, 10**9)

    with (
        mock.patch("randomization.allocation.batch.give_way", side_effect=[None, SystemExit]),
        pytest.raises(SystemExit),
    ):
        run_jobs()
    assert project.run.allocations.count() == 180
    lapse()

    assert (ended(job), job.result["randomized"], job.result["refused"]) == ("done", 315, 35)
    assert len(support.entries(project, "randomization_refused")) == 35


def test_a_cancelled_batch_stops_after_its_slice_and_says_how_far_it_came(project, access, sign_in):
    support.import_rows(project, [{"record_id": n, "sex": "F"} for n in range(250)])
    job = run_batch(access, 10**9)

    with mock.patch("randomization.allocation.batch.give_way", side_effect=lambda: jobs.cancel(access, job)):
        run_jobs()

    page = text(sign_in(project, "data_manager").get(job.url))
    assert ("was cancelled" in page, "100 randomized" in page, project.run.allocations.count()) == (True, True, 100)


@pytest.mark.parametrize(("last_age", "said", "count"), [(40, "5,001 added", 5001), ("old", "Row 5002, column age", 0)])
def test_a_large_import_becomes_a_job_that_only_its_starter_sees(project, sign_in, last_age, said, count):
    manager, colleague = sign_in(project, "data_manager"), sign_in(project, "data_manager", username="colleague")
    rows = [{"record_id": n, "age": 40} for n in range(5000)] + [{"record_id": "last", "age": last_age}]

    page = submit(manager, manager.get("/projects/trial/import/"), file=upload("big.csv", support.as_csv(rows)))
    assert ("Waiting for a worker" in text(page), project.run.records.count()) == (True, 0)
    run_jobs()

    assert said in text(manager.get(Job.objects.get().url))
    assert project.run.records.count() == count
    assert colleague.get(Job.objects.get().url).status_code == 404
