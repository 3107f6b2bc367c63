import errno
import logging
import sqlite3
from unittest import mock

import pytest
from django.db import IntegrityError, connection, transaction
from django.test import Client

from benchmarks.server import Store
from randomization.models import Allocation
from tests import support
from trials.config.logs import Formatter, kind_of

TELLING = "Placebo"


@pytest.fixture
def log(caplog, settings):
    assert settings.LOGGING["formatters"]["plain"]["()"] == f"{Formatter.__module__}.Formatter"
    return lambda: "\n".join(map(Formatter().format, caplog.records))


def test_a_failed_page_is_logged_by_route_kind_and_place(project, log):
    client = Client(raise_request_exception=False)
    client.force_login(support.member(project, "site_staff"))

    def fail(*_):
        try:
            int(TELLING)
        except ValueError as error:
            raise KeyError(TELLING) from error

    with mock.patch("trials.views.records.paged", fail):
        client.get("/projects/trial/records/", {"q": TELLING})

    assert "500 for GET /projects/<address:slug>/records/" in log()
    assert all(each in log() for each in ("ValueError", "KeyError", "test_logs.py", "in fail"))
    assert TELLING not in log()


def test_a_refused_row_is_not_quoted(project, log):
    support.allocate(project, support.put(project, "1", sex="F"))
    row = Allocation.objects.get()
    row.pk, row.arm, row.fake_arm = None, TELLING, None

    with pytest.raises(IntegrityError) as raised, transaction.atomic():
        row.save()
    logging.getLogger("trials.any").error("It failed (%s).", raised.value, exc_info=raised.value)

    assert (TELLING in str(raised.value)) == (connection.vendor == "postgresql")
    assert ("IntegrityError" in log(), TELLING in log()) == (True, False)


@pytest.mark.parametrize("name", ["celery.app.trace", "django.security.SuspiciousFileOperation", "psycopg", "axes"])
def test_a_library_that_is_handed_data_is_not_quoted(name, log):
    logging.getLogger(name).error("Failed with %(exc)s", {"exc": TELLING})
    logging.getLogger(name).error(f"Failed with {TELLING}")

    assert (log().count(f"ERROR {name} A message from test_logs.py"), TELLING in log()) == (2, False)


def test_an_operator_can_tell_a_full_disk():
    database = sqlite3.connect(":memory:")
    database.execute("PRAGMA max_page_count = 1")
    with pytest.raises(sqlite3.OperationalError) as raised:
        database.execute("CREATE TABLE any (thing)")
    database.close()

    assert kind_of(raised.value) == "OperationalError SQLITE_FULL"
    assert kind_of(OSError(errno.ENOSPC, TELLING)) == "OSError ENOSPC"


def test_nor_is_whatever_escapes_in_a_server(tmp_path):
    program = (
        "import sys, threading, warnings\n"
        "from trials.config.logs import log_uncaught_errors\n"
        "log_uncaught_errors()\n"
        "telling = sys.stdin.read()\n"
        "warnings.warn(telling)\n"
        "thread = threading.Thread(target=int, args=[telling]); thread.start(); thread.join()\n"
        "{}[telling]"
    )
    with Store(tmp_path).spawn("shell", "--command", program) as process:
        logged = process.communicate(TELLING)[1]

    assert all(each in logged for each in ("py.warnings", "ValueError", "KeyError"))
    assert TELLING not in logged
