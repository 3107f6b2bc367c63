"""PostgreSQL's own log gets no arm, on a server that is left as it was installed."""

import json
import re
import secrets
from urllib.parse import urlsplit

import pytest

from benchmarks.server import Store
from benchmarks.services import PostgreSQL
from tests.production.support import refusal
from tests.reference import ROOT

FAILING = """
from django.db import DatabaseError, connection
with connection.cursor() as cursor:
    cursor.execute("CREATE TABLE scratch (arm text, number integer NOT NULL)")
    try:
        cursor.execute("INSERT INTO scratch VALUES (%s, NULL)", ["Placebo"])
    except DatabaseError:
        pass
"""
DOCUMENTED = re.findall(r"^ +(log_\w+) = (\w+)$", (ROOT / "docs/deployment.md").read_text(), re.MULTILINE)


def with_an_ordinary_owner(url):
    """The name of a new user that is no superuser and owns the database, and its URL."""
    name, password, address = f"owner_{secrets.token_hex(6)}", secrets.token_hex(), urlsplit(url)
    as_superuser = Store(ROOT, TRIALDRAW_DATABASE_URL=url)
    as_superuser.query(f"CREATE ROLE {name} LOGIN PASSWORD '{password}'")
    as_superuser.query(f"ALTER DATABASE {address.path[1:]} OWNER TO {name}")
    return name, f"postgres://{name}:{password}@{address.hostname}:{address.port}{address.path}"


@pytest.mark.skipif(not PostgreSQL.available(), reason="PostgreSQL is not installed")
def test_a_superusers_connection_keeps_a_failed_statement_out_of_the_log(tmp_path):
    with PostgreSQL(durable=False) as server:
        Store(tmp_path, TRIALDRAW_DATABASE_URL=server.url).run("shell", "--command", FAILING)
        assert ("violates not-null" in server.log(), "Placebo" in server.log()) == (True, False)

        _, url = with_an_ordinary_owner(server.new_database())
        Store(tmp_path, TRIALDRAW_DATABASE_URL=url).run("shell", "--command", FAILING)
        assert "Placebo" in server.log(), "so the log does show what is not kept out"


def test_no_trial_goes_live_or_resumes_while_the_log_could_get_arms(tmp_path, postgresql_url):
    owner, url = with_an_ordinary_owner(postgresql_url)
    store, server = (Store(tmp_path, TRIALDRAW_DATABASE_URL=each) for each in (url, postgresql_url))
    store.run("migrate")
    make = "from tests.support import *; admit_together(make_project(), {'one': 'designer', 'two': 'designer'})"
    store.run("shell", "--command", make)
    live = ["set_status", "trial", "live", "--by", "one", "--reason", "Ready"]

    said = refusal(store, *live, "--approved-by", "two")
    assert re.findall(r"Set (\w+) = (\w+) in", said) == sorted(DOCUMENTED)
    assert store.query("SELECT status FROM trials_project") == [("development",)]

    for name, value in DOCUMENTED:
        server.query(f"ALTER ROLE {owner} SET {name} = {value}")
    store.run_all([*live, "--approved-by", "two"], ["set_status", "trial", "paused", "--by", "one", "--reason", "Wait"])

    server.query(f"ALTER ROLE {owner} SET log_statement = 'mod'")
    assert "Set log_statement = none" in refusal(store, *live)
    assert store.query("SELECT status FROM trials_project") == [("paused",)]


def test_nor_is_a_store_restored_or_upgraded_there(tmp_path, postgresql_url):
    elsewhere = Store(tmp_path / "sqlite")
    elsewhere.run("migrate")
    elsewhere.run("backup", tmp_path / "store.backup")
    store = Store(tmp_path, TRIALDRAW_DATABASE_URL=with_an_ordinary_owner(postgresql_url)[1])

    assert re.search("Nothing was restored.*log_min_error", refusal(store, "restore", tmp_path / "store.backup"), re.S)
    assert store.query("SELECT 1 FROM pg_tables WHERE schemaname = 'public'") == []

    store.run("migrate", "trials", "0002")
    applied = store.query("SELECT count(*) FROM django_migrations")
    assert re.search("not upgraded.*log_min_error", refusal(store, "migrate"), re.S)
    assert store.query("SELECT count(*) FROM django_migrations") == applied


@pytest.mark.slow
def test_validation_fails_only_the_requirement_about_the_database(tmp_path, postgresql_url):
    store = Store(tmp_path / "data", TRIALDRAW_DATABASE_URL=with_an_ordinary_owner(postgresql_url)[1])

    refusal(store, "validate", "--out", tmp_path / "out")

    (report,) = (tmp_path / "out").glob("*.json")
    (failed,) = (each for each in json.loads(report.read_text())["checks"] if not each["passed"])
    assert "Set log_min_error_statement = panic" in json.dumps(failed)
