"""The command as a site runs it, beside a real store, and how it ends when something is wrong."""

import hashlib
import json
import re
import signal
import sys
import time

import pytest

from benchmarks.server import Store
from benchmarks.services import PostgreSQL
from randomization.validation import scratch_store
from randomization.validation.checks import ON_SCRATCH_DATA, REQUIREMENTS
from tests import support
from tests.mail_server import MailServer
from tests.validation.support import unmet_by_the_suites_database
from trials import __version__
from trials.errors import Refusal

KEY = "a-secret-key-that-is-long-enough-" + "0123456789" * 3


def validate(store, out):
    with store.spawn("validate", "--out", out) as process:
        _, errors = process.communicate(timeout=900)
    return process.returncode, errors, json.loads((out / "validation.json").read_text())


def everything_in(store):
    """Each table's rows, and the database's own catalog."""
    if store.database_url:
        listed = "SELECT tablename FROM pg_tables WHERE schemaname = 'public'"
        catalog = ["pg_namespace", "pg_sequences", "pg_trigger"]
    else:
        listed, catalog = "SELECT name FROM sqlite_master WHERE type = 'table'", ["sqlite_master"]
    tables = [*catalog, *(name for (name,) in store.query(listed))]
    return {table: sorted(map(repr, store.query(f"SELECT * FROM {table}"))) for table in tables}


@pytest.mark.slow
def test_beside_real_trials_it_finds_a_dropped_trigger_and_changes_nothing(make_store, demo, tmp_path):
    out, scratch = tmp_path / "report", tmp_path / "tmp"
    scratch.mkdir()
    with MailServer() as mail:
        mailing = {"TRIALDRAW_SMTP_URL": f"smtp://127.0.0.1:{mail.port}", "TRIALDRAW_MAIL_FROM": "t@example.org"}
        store = make_store(tmp_path / "data", demo.store, TRIALDRAW_SECRET_KEY=KEY, TMPDIR=str(scratch), **mailing)
        on_table = " ON trials_auditentry" if store.database_url else ""
        store.query(f"DROP TRIGGER trials_auditentry_guard_update{on_table}")
        before = everything_in(store)

        status, errors, report = validate(store, out)

    failed = {each["id"]: each["error"] for each in report["checks"] if not each["passed"]}
    assert failed == dict.fromkeys([*unmet_by_the_suites_database(), "R5"], "")
    assert (status, report["passed"], report["release"]) == (1, False, __version__)
    assert [each["requirement"] for each in report["checks"]] == [each.text for each in REQUIREMENTS]
    assert "R5: The store has all its protective triggers." in errors
    assert everything_in(store) == before
    assert (mail.connections, list(scratch.iterdir())) == (0, [])
    page, as_json = (out / "validation.html").read_text(), (out / "validation.json").read_bytes()
    assert "Differs: trials_auditentry_guard_update" in page
    assert hashlib.sha256(as_json).hexdigest() in page
    assert "Signature" in page
    assert "I approve" not in page
    assert not re.search(r'<script|src=|href="(?!#|data:)', page)
    assert not re.search(f"{KEY}|demo-|demo_", page + as_json.decode())


@pytest.mark.slow
def test_it_passes_with_no_store_and_makes_none(make_store, tmp_path):
    store = make_store(tmp_path / "data")

    status, errors, report = validate(store, tmp_path / "report")

    unmet = unmet_by_the_suites_database()
    assert [each["id"] for each in report["checks"] if not each["passed"]] == unmet
    assert (status, report["passed"]) == ((1, False) if unmet else (0, True))
    assert [each["id"] for each in report["checks"] if each["verdict"] == "Not checked"][:3] == ["R1", "R4", "R5"]
    assert "There is no store yet" in errors
    assert [each.name for each in store.folder.iterdir()] == ["secret_key"]


def test_if_the_scratch_process_dies_its_checks_fail_and_the_report_is_written(db, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", "false")

    _, refusal = support.command("validate", "--out", tmp_path)

    failed = [each for each in json.loads((tmp_path / "validation.json").read_text())["checks"] if not each["passed"]]
    assert [each["id"] for each in failed] == [*unmet_by_the_suites_database(), *(each.id for each in ON_SCRATCH_DATA)]
    assert "ended early, with status 1" in failed[-1]["error"]
    assert "not met" in refusal


def test_an_earlier_report_is_never_overwritten(tmp_path):
    (tmp_path / "validation.html").write_text("Signed")

    _, refusal = support.command("validate", "--out", tmp_path)

    assert "already holds a report" in refusal
    assert {each.name: each.read_text() for each in tmp_path.iterdir()} == {"validation.html": "Signed"}


def test_a_store_that_is_not_scratch_is_refused(db):
    with pytest.raises(Refusal, match="nothing was written"):
        scratch_store.require_scratch()


def test_on_postgresql_only_a_scratch_schema_is_used_and_none_is_left(postgresql_url, tmp_path):
    store = Store(tmp_path / "data", TRIALDRAW_DATABASE_URL=postgresql_url)
    store.query(f"CREATE SCHEMA {scratch_store.SCHEMA_PREFIX}{'0' * 16}")  # As a killed validation would leave it.
    script = """
from django.db import connection
from randomization.validation.scratch_store import *
try:
    require_scratch()
except Refusal:
    print("An empty real store is refused")
with one_validation_at_a_time(), scratch_store() as url, connected_to(url), connection.cursor() as cursor:
    cursor.execute("CREATE TABLE made_up (id int)")
"""

    printed = store.run("shell", "--no-imports", "--command", script)

    assert "An empty real store is refused" in printed
    assert store.query("SELECT 1 FROM pg_tables WHERE tablename = 'made_up'") == []
    assert store.query("SELECT nspname FROM pg_namespace WHERE nspname ~ 'trialdraw'") == []


@pytest.mark.parametrize("durable", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_postgresql_must_wait_for_the_disk(tmp_path, durable):
    script = """
from randomization.validation.checks.installation import database_is_supported
print(database_is_supported.run().verdict)
"""
    if not PostgreSQL.available():
        pytest.skip("PostgreSQL is not installed")
    with PostgreSQL(durable=durable) as server:
        printed = Store(tmp_path, TRIALDRAW_DATABASE_URL=server.url).run("shell", "--no-imports", "--command", script)

    assert printed.strip() == ("Passed" if durable else "Failed")


@pytest.mark.parametrize("stop", [signal.SIGHUP, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)])
def test_a_validation_that_is_stopped_leaves_no_schema(postgresql_url, tmp_path, stop):
    store = Store(tmp_path / "data", TRIALDRAW_DATABASE_URL=postgresql_url)
    usual = signal.signal(stop, signal.SIG_DFL)  # The tests may run under nohup, which the command would inherit.
    with store.spawn("validate", "--out", tmp_path / "report") as process:
        signal.signal(stop, usual)
        while not store.query("SELECT 1 FROM pg_tables WHERE schemaname ~ 'trialdraw'"):
            assert process.poll() is None
            time.sleep(0.1)

        process.send_signal(stop)

        assert process.wait() == 1
    assert store.query("SELECT nspname FROM pg_namespace WHERE nspname ~ 'trialdraw'") == []
