import gc
import os

import pytest
from django.test import Client

from tests import support
from tests.reference import ABSENT

pytest_plugins = ["tests.entropy", "tests.live_trials", "tests.stores"]
# Without one of these, or the django_db mark, pytest-django keeps a test from the database.
STORE_FIXTURES = {"db", "transactional_db", "django_db_setup", "make_store"}
# Where locks, triggers, constraints, bulk writes, sorting or raw SQL are at stake.
DATABASES_DIFFER = (
    "tests/capture/",
    "tests/commands/test_processes.py::test_simultaneous",
    "tests/conduct/test_erasure.py",
    "tests/conduct/test_proof.py::test_each_fault",
    "tests/connector/test_status.py",
    "tests/connector/test_processes.py::test_a_save",
    "tests/jobs/test_jobs.py",
    "tests/allocation/test_allocate.py",
    "tests/allocation/test_verify.py",
    "tests/production/test_backup.py::test_two_servers",
    "tests/redcap/test_api.py",
    "tests/releases/",
)


def pytest_addoption(parser):
    parser.addoption("--stored-only", action="store_true", help="only the tests that use a database or a store")
    parser.addoption("--quick", action="store_true", help="no slow test; with --stored-only, only DATABASES_DIFFER")


def pytest_collection_modifyitems(config, items):
    stored_only, quick = config.getoption("--stored-only"), config.getoption("--quick")

    def is_wanted(item):
        if quick and (
            item.get_closest_marker("slow") or (stored_only and not item.nodeid.startswith(DATABASES_DIFFER))
        ):
            return False
        return _uses_a_store(item) or not stored_only

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)


def pytest_collection_finish():
    # Otherwise the collector walks every collected test and imported module, again and again.
    gc.freeze()
    gc.set_threshold(20_000)


def _uses_a_store(item):
    return bool(STORE_FIXTURES.intersection(item.fixturenames) or item.get_closest_marker("django_db"))


@pytest.fixture
def project(db):
    return support.make_project()


@pytest.fixture
def sign_in(db):
    """Gives a client signed in as a new member: sign_in(project, role, *site_codes)."""

    def client_for(project, role, *site_codes, **options):
        client = Client()
        client.force_login(support.member(project, role, *site_codes, **options))
        return client

    return client_for


@pytest.fixture
def committing_db(transactional_db):
    """Real commits. Emptying the tables afterwards needs their guards lifted; Django then installs them again."""
    yield
    support.drop_guards()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    return _no_skips_in_ci(report)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    report = yield
    return _no_skips_in_ci(report)


def _no_skips_in_ci(report):
    if os.environ.get("CI") and report.skipped and ABSENT not in str(report.longrepr):
        report.outcome, report.longrepr = "failed", f"CI allows no skipped test: {report.longrepr}"
    return report
