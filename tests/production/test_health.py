import json
import time
from datetime import timedelta
from pathlib import Path
from unittest import mock
from urllib.error import HTTPError
from urllib.request import urlopen

import psycopg
import pytest
from django.contrib.sessions.models import Session
from django.db import DatabaseError, IntegrityError, InternalError, OperationalError, ProgrammingError
from django.test import Client
from django.utils import timezone
from redis import Redis as RedisClient

from benchmarks.server import Server, Store
from benchmarks.services import Redis
from trials.jobs import presence
from trials.models import Worker


def health(client, path="/health/"):
    response = client.get(path, headers={"Host": "10.0.0.7"})
    return response.status_code, {name for name, is_well in response.json().items() if is_well}


@pytest.mark.django_db
def test_a_worker_counts_until_it_has_been_silent_for_a_lease(client, settings):
    settings.SECURE_SSL_REDIRECT = True
    assert (health(client), health(client, "/health/web/")) == ((503, {"database"}), (200, {"ok", "database"}))

    presence.announce(reaches_queue=True)
    assert health(client) == health(client, "/health") == (200, {"ok", "database", "worker", "queue"})

    Worker.objects.update(name="gone", seen_at=timezone.now() - timedelta(minutes=5))
    assert health(client) == (503, {"database"})
    presence.announce(reaches_queue=False)
    assert (health(client), Worker.objects.count()) == ((503, {"database", "worker"}), 1)


@pytest.mark.django_db
def test_with_no_database_nothing_is_well(client):
    with mock.patch.object(presence, "living", side_effect=OperationalError):
        assert health(client, "/health/web/") == (503, set())


def becomes(server, path="/health/", **expected):
    for _ in range(600):
        try:
            response = urlopen(server.url + path)
        except HTTPError as unwell:
            response = unwell
        with response:
            if expected.items() <= json.load(response).items():
                return True
        time.sleep(0.1)
    return False


@pytest.mark.django_db
def test_a_read_only_sqlite_file_is_not_well(client):
    # File modes do not bind root, whom the tests may run as.
    with mock.patch("trials.health.connection", vendor="sqlite"), mock.patch("os.access", return_value=False):
        assert health(client, "/health/web/") == (503, set())


@pytest.mark.slow
def test_a_read_only_postgresql_is_not_well_until_it_takes_writes_again(tmp_path, postgresql_server, postgresql_url):
    name = postgresql_url.rpartition("/")[2]

    def set_read_only(value):
        with psycopg.connect(postgresql_server, autocommit=True) as other:
            other.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = {value}")

    with Server(Store(tmp_path / "data", TRIALDRAW_DATABASE_URL=postgresql_url), "--workers", 0) as server:
        set_read_only("on")
        assert becomes(server, "/health/web/", ok=False, database=False)
        set_read_only("off")
        assert becomes(server, "/health/web/", ok=True)


def fill(client):
    client.config_set("maxmemory", 1)


def demand_a_replica(client):
    client.config_set("min-replicas-to-write", 1)


def make_a_replica(client):
    # Of itself, so that it calls no other server.
    client.replicaof("127.0.0.1", client.connection_pool.connection_kwargs["port"])


def fail_a_snapshot(client):
    Path(client.config_get("dir")["dir"], "dump.rdb").mkdir()
    client.config_set("save", "3600 1")
    client.bgsave()
    for _ in range(600):
        if client.info("persistence")["rdb_last_bgsave_status"] == "err":
            break
        time.sleep(0.05)


@pytest.mark.parametrize("spoil", [fill, demand_a_replica, make_a_replica, fail_a_snapshot])
def test_a_redis_that_refuses_writes_is_no_queue(settings, redis_url, spoil):
    settings.REDIS_URL = redis_url
    assert presence.queue_takes_writes()

    with RedisClient.from_url(redis_url) as client:
        spoil(client)
        takes_writes = presence.queue_takes_writes()
        client.config_set("save", "")  # Or it would refuse to stop.

    assert not takes_writes


def test_it_follows_a_real_worker_and_its_redis(tmp_path, make_store, migrated):
    if not Redis.available():
        pytest.skip("Redis is not installed")
    with Redis() as redis:
        store = make_store(tmp_path / "data", migrated, TRIALDRAW_REDIS_URL=redis.url, TRIALDRAW_JOB_LEASE_SECONDS="2")
        with Server(store, "--workers", 0) as server, store.spawn("worker") as worker:
            try:
                assert becomes(server, ok=True)
                redis.kill()
                assert becomes(server, ok=False, worker=True, queue=False)
                redis.start()
                assert becomes(server, ok=True)
                with RedisClient.from_url(redis.url) as client:
                    fill(client)
                    assert becomes(server, ok=False, worker=True, queue=False)
                    client.config_set("maxmemory", 0)
                assert becomes(server, ok=True)
            finally:
                worker.kill()
            assert becomes(server, ok=False, worker=False, database=True)


def test_a_worker_outlasts_a_redis_that_refuses_writes(tmp_path, make_store, migrated, redis_url):
    store = make_store(tmp_path / "data", migrated, TRIALDRAW_REDIS_URL=redis_url)
    with RedisClient.from_url(redis_url) as client:
        fill(client)
        with store.spawn("worker") as worker:
            try:
                assert any("OutOfMemoryError" in line for line in worker.stderr)
                client.config_set("maxmemory", 0)
                while worker.poll() is None and not client.info("clients")["blocked_clients"]:
                    time.sleep(0.05)
                assert worker.poll() is None, "it should be waiting for a job"
            finally:
                worker.kill()


def while_cleaning_up(text):
    error = ProgrammingError(text)
    error.__context__ = OperationalError()
    return error


def of_no_kind(text):
    error = DatabaseError(text)
    error.__cause__ = psycopg.DatabaseError()
    return error


@pytest.mark.django_db
@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        *((error, 503, "busy, full") for error in (OperationalError, InternalError, of_no_kind, while_cleaning_up)),
        *((error, 500, "safe") for error in (KeyError, IntegrityError)),
    ],
)
def test_a_failed_request_says_that_asking_again_is_safe(error, status, words):
    client = Client(raise_request_exception=False)
    with mock.patch("trials.actions.people.tokens.access_of", side_effect=error("Placebo")):
        as_json, as_csv = (client.post("/api/", {"format": kind}) for kind in ("json", "csv"))
    with mock.patch("trials.accounts.middleware.SignInMiddleware.process_request", side_effect=error("Placebo")):
        page = client.get("/")

    assert words in as_json.json()["error"]
    assert as_csv.text.startswith("ERROR: ")
    assert words in page.text
    for response in (as_json, as_csv, page):
        assert (response.status_code, "Retry-After" in response, "Placebo" in response.text) == (
            status,
            status == 503,
            False,
        )


def test_a_sign_in_that_cannot_be_saved_is_an_outage_unless_it_has_ended(client, django_user_model, monkeypatch):
    client.force_login(django_user_model.objects.create_user("nurse"))
    monkeypatch.setattr("trials.accounts.idle._SECONDS_BETWEEN_NOTES", 0)
    save = Session.save

    def sign_out_first(session, **options):
        Session.objects.all().delete()
        save(session, **options)

    with mock.patch.object(Session, "save", side_effect=OperationalError("disk I/O error")):
        on_a_full_disk = client.get("/")
    with mock.patch.object(Session, "save", sign_out_first):
        after_a_sign_out = client.get("/")

    assert (on_a_full_disk.status_code, after_a_sign_out.status_code) == (503, 400)
    assert "busy, full" in on_a_full_disk.text
