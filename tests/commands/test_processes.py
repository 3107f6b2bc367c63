"""Several processes and threads on one store, with real commits."""

import csv
import gc
import io
import json
import random
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.request import urlopen

import pytest
from django.db import connection, transaction
from django.test import Client

from benchmarks.server import Server
from randomization.models import Allocation
from tests import support
from tests.html import submit, text
from tests.reference import ROOT

DEMOS = ("demo-blinded", "demo-open", "demo-blocks", "demo-clusters")


@pytest.mark.slow
def test_eight_processes_give_one_allocation_each_and_numbers_without_gaps(make_store, migrated, tmp_path):
    store = make_store(tmp_path / "data", migrated)
    shared, own = [f"s{n}" for n in range(200)], [[f"p{p}-{n}" for n in range(600)] for p in range(8)]
    everyone = [*shared, *(name for names in own for name in names)]
    values = {"site": "one", "sod": "0_no", "pep": "0_no", "recpanc": "0_no"}
    rows = [{"id": name, "gender": ["1_female", "2_male"][at % 3 % 2], **values} for at, name in enumerate(everyone)]
    (tmp_path / "records.csv").write_bytes(support.as_csv(rows))
    store.run("import_project", ROOT / "examples/indo/project.toml")
    store.run("import_records", "indo", tmp_path / "records.csv", "--site-column", "site")

    lists = [random.Random(seed).sample([*shared, *names], 800) for seed, names in enumerate(own)]
    processes = [store.spawn("randomize", "indo", *names, "--json") for names in lists]
    with ThreadPoolExecutor(8) as pool:
        outputs = [
            [json.loads(line) for line in out.splitlines()] for out, _ in pool.map(lambda p: p.communicate(), processes)
        ]

    answers = [answer for output in outputs for answer in output]
    told = [(answer["record"], answer["number"]) for answer in answers if "number" in answer]
    stored = csv.DictReader(io.StringIO(store.run("export_allocations", "indo")))
    assert sorted(told) == sorted((row["record"], int(row["number"])) for row in stored)
    assert sorted(name for name, _ in told) == sorted(everyone)
    assert sorted(number for _, number in told) == list(range(1, len(everyone) + 1))
    assert [answer["failure"] for answer in answers if "failure" in answer] == ["already_randomized"] * 7 * len(shared)
    numbers = [[answer["number"] for answer in output if "number" in answer] for output in outputs]
    assert any(max(each) - min(each) >= len(each) for each in numbers), "the processes never overlapped"
    assert "Verified." in store.run("verify", "indo")


def test_simultaneous_clicks_all_see_the_one_allocation(committing_db):
    project = support.make_project()
    url = f"/projects/trial/records/{support.put(project, '1', sex='F').pk}/randomize/"
    nurse, together = support.member(project, "site_staff"), threading.Barrier(6)

    def click(_):
        client = Client()
        try:
            client.force_login(nurse)
            asked = client.get(url)
            together.wait(30)
            return text(submit(client, asked))
        finally:
            connection.close()

    with ThreadPoolExecutor(6) as pool:
        pages = list(pool.map(click, range(6)))

    assert all('Randomization number</dt><dd class="headline">1<' in page for page in pages)
    assert Allocation.objects.count() == 1
    assert support.verification(project) is None


@pytest.mark.slow
def test_the_first_start_makes_a_key_and_sign_ins_and_the_second_keeps_them(make_store, tmp_path):
    store = make_store(tmp_path / "data")
    with Server(store, "--demo") as first:
        key = (store.folder / "secret_key").read_text()
        with urlopen(f"{first.url}/static/bootstrap/css/bootstrap.min.css") as response:
            assert b"Bootstrap" in response.read(100)
    with Server(store, "--demo") as second:
        assert (second.passwords, second.log()) == ({}, "")

    assert len(set(first.passwords.values())) == len(first.passwords) == 8
    assert (first.process.returncode, (store.folder / "secret_key").read_text()) == (0, key)
    assert (store.folder / "secret_key").stat().st_mode & 0o077 == 0
    assert all("18 replayed" in store.run("verify", slug) for slug in DEMOS)
    assert "180 replayed" in store.run("verify", "demo-platform")
    assert store.run("makemigrations", "--check", "--dry-run") == "No changes detected\n"


def test_an_export_is_utf_8_in_any_locale(make_store, migrated, tmp_path):
    store = make_store(tmp_path / "data", migrated, LC_ALL="C", PYTHONUTF8="0", PYTHONCOERCECLOCALE="0")
    (tmp_path / "records.csv").write_text("id\nZoë\n", encoding="utf-8")
    store.run("import_project", ROOT / "examples/indo/project.toml")
    store.run("import_records", "indo", tmp_path / "records.csv")

    assert "Zoë" in store.run("export_records", "indo")


def test_a_bad_setting_an_empty_store_and_a_busy_port_are_refused_in_words(make_store, tmp_path):
    def refusal(*arguments, **settings):
        with make_store(tmp_path, **settings).spawn(*arguments) as process:
            error = process.communicate(timeout=60)[1]
        assert (process.returncode, "Traceback" in error) == (1, False)
        return error

    assert "TRIALDRAW_DATABASE_URL must look like" in refusal("migrate", TRIALDRAW_DATABASE_URL="oracle://x")
    assert "Run the command migrate first" in refusal("verify", "indo")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Cannot listen" in refusal("start", "--port", taken.getsockname()[1])


def test_a_failed_verification_leaves_the_connection_fit_to_write(committing_db):
    project = support.make_project()
    support.import_rows(project, [{"record_id": n, "sex": "F"} for n in range(2500)])
    support.allocate_all(project)
    with transaction.atomic(), support.guards_lifted() as cursor:
        cursor.execute("UPDATE randomization_allocation SET arm = 'C' WHERE number = 1")

    def elsewhere():
        support.put(project, "theirs")
        connection.close()

    gc.disable()
    try:
        assert "Allocation 1 " in support.verification(project)
        with ThreadPoolExecutor(1) as pool:
            pool.submit(elsewhere).result()
        assert support.put(project, "mine").pk
    finally:
        gc.enable()
