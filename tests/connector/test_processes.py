"""The real server, worker and commands, in processes of their own."""

import threading

import pytest

from benchmarks.connector import SLUG, connect, enroll, set_up, stand_in
from benchmarks.server import Server
from benchmarks.stand_in import TOKEN

SOON = {"TRIALDRAW_JOB_LEASE_SECONDS": "2"}


@pytest.fixture
def redcap():
    with stand_in() as made:
        yield made


@pytest.fixture
def store(redcap, tmp_path, make_store, migrated):
    made = make_store(tmp_path / "data", migrated, **SOON)
    set_up(made, redcap)
    return made


def allocations(store):
    return store.query("SELECT number FROM randomization_allocation ORDER BY number")


def test_a_save_in_redcap_shows_its_number_while_another_projects_redcap_hangs(redcap, store):
    with stand_in() as hanging:
        store.run("connect_redcap", "other", "--url", hanging.url, "--token-stdin", stdin=TOKEN)
        hanging.fault = lambda asked, answer: hanging.closing.wait() and None
        with Server(store) as server:
            redcap.trigger_url = server.url + connect(store, redcap)
            savers = [threading.Thread(target=enroll, args=[redcap, name]) for name in "1122334"]
            for each in savers:
                each.start()

            assert sorted(redcap.wait_for(name, "rand_no", seconds=25) for name in "1234") == list("1234")
            for each in savers:
                each.join()
            assert server.log() == ""
    assert len(allocations(store)) == 4


@pytest.mark.parametrize("is_stored", [False, True])
def test_kill_9_between_allocating_and_writing_loses_no_write_and_allocates_nobody_twice(redcap, store, is_stored):
    connect(store, redcap)
    enroll(redcap, "1")

    def kill(asked, answer):
        if "data" not in asked:
            return answer()
        if is_stored:
            answer()
        syncing.kill()
        return None

    redcap.fault = kill
    with store.spawn("sync_redcap", SLUG) as syncing:
        syncing.communicate()
    assert (syncing.returncode, allocations(store), redcap.value("1", "rand_no")) == (
        -9,
        [(1,)],
        "1" if is_stored else "",
    )
    redcap.fault = None

    store.run_all(["sync_redcap", SLUG], ["verify", SLUG])

    assert (allocations(store), redcap.value("1", "rand_no"), len(redcap.written)) == ([(1,)], "1", 2 - is_stored)


@pytest.mark.slow
def test_a_restored_copy_never_calls_redcap_until_it_is_connected_and_then_finds_what_was_lost(
    redcap, store, tmp_path, make_store
):
    connect(store, redcap)
    store.run("backup", tmp_path / "backup")
    enroll(redcap, "lost")
    store.run("sync_redcap", SLUG)
    enroll(redcap, "waiting")
    copy, before = make_store(tmp_path / "copy"), len(redcap.requests)

    copy.run_all(
        ["restore", tmp_path / "backup"], ["set_status", SLUG, "development", "--by", "designer", "--reason", "Drill"]
    )
    with copy.spawn("sync_redcap", SLUG) as syncing:
        assert "a backup never holds one" in syncing.communicate()[1]
    assert len(redcap.requests) == before

    connect(copy, redcap)
    said = copy.run("sync_redcap", SLUG)

    assert all(
        each in said
        for each in ("Randomized: 0.", "lost: REDCap holds a result", "waiting: It is not randomized unless")
    )
    assert len(redcap.written) == 1
