import os
import re
import runpy
import socket
import subprocess
from pathlib import Path
from types import SimpleNamespace
from unittest import mock
from urllib.error import HTTPError
from urllib.request import HTTPRedirectHandler, Request, build_opener

import psycopg
import pytest
from django.core.exceptions import ImproperlyConfigured
from django.db import connection

from benchmarks.server import Server, Store
from tests.production.support import refusal
from tests.reference import ROOT
from trials import cli
from trials.config import env

MANUAL = (ROOT / "docs/deployment.md").read_text()


def read(**variables):
    with mock.patch.dict(os.environ, {f"TRIALDRAW_{name}": str(value) for name, value in variables.items()}):
        return runpy.run_path(str(ROOT / "trials/config/settings.py"))


def as_documented(**changes):
    settings = dict(re.findall(r"^(TRIALDRAW_\w+)=(\S+)", MANUAL, re.MULTILINE))
    for name in ("DATA_DIR", "DATABASE_URL", "REDIS_URL"):
        del settings[f"TRIALDRAW_{name}"]
    return settings | {"TRIALDRAW_SECRET_KEY": os.urandom(30).hex()} | changes


@pytest.mark.parametrize(
    ("variables", "said"),
    [
        ({"DATABSE_URL": "x"}, "TRIALDRAW_DATABSE_URL is not a setting. Did you mean TRIALDRAW_DATABASE_URL?"),
        ({"datadir": "x"}, "Did you mean TRIALDRAW_DATA_DIR?"),
        ({"DATABASE_URL": "postgres://user:hunter@host"}, "TRIALDRAW_DATABASE_URL must look like"),
        ({"DATABASE_URL": "postgres://user:hunter@host:port/name"}, "TRIALDRAW_DATABASE_URL must look like"),
        ({"DATABASE_URL": "sqlite://:memory:"}, "TRIALDRAW_DATABASE_URL must look like"),
        *(
            ({"DATABASE_URL": f"postgres://user:hunter@host/name?{query}"}, f"TRIALDRAW_DATABASE_URL overrides {name}")
            for query, name in [
                ("options=-c%20lock_timeout%3D0", "lock_timeout"),
                ("options=--lock-timeout=0ms+-c+work_mem=8MB", "lock-timeout"),
                ("options=-ctcp_keepalives_idle=0", "tcp_keepalives_idle"),
                ("options=-c+work_mem=8MB&options=-c+synchronous_commit=off", "synchronous_commit"),
                ("isolation_level=4", "isolation_level"),
                ("connect_timeout=0", "connect_timeout"),
            ]
        ),
        ({"REDIS_URL": "redis://:hunter@host:port/0"}, "TRIALDRAW_REDIS_URL must look like"),
        ({"REDIS_URL": "redis://:hunter@host/first"}, "TRIALDRAW_REDIS_URL must look like"),
        ({"ALLOWED_HOSTS": "a.example, https://b.example"}, "TRIALDRAW_ALLOWED_HOSTS takes names"),
        ({"ALLOWED_HOSTS": "a.example:8000"}, "TRIALDRAW_ALLOWED_HOSTS takes names"),
        ({"BASE_URL": "https://a.example"}, "TRIALDRAW_BEHIND_TLS_PROXY is true, and only then"),
        ({"BASE_URL": "http://a.example", "BEHIND_TLS_PROXY": "1"}, "TRIALDRAW_BASE_URL must begin with https"),
        ({"SECRET_KEY_FILE": "absent"}, "TRIALDRAW_SECRET_KEY_FILE: cannot read absent"),
        ({"SECRET_KEY_FILE": os.devnull}, "is empty"),
        ({"SECRET_KEY_FILE": "any", "SECRET_KEY": "hunter"}, "are both set"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(variables, said):
    with pytest.raises(ImproperlyConfigured, match=re.escape(said)) as raised:
        read(**variables)

    assert "hunter" not in str(raised.value)


def test_a_secret_can_come_from_a_file_and_other_programs_variables_pass(tmp_path):
    (tmp_path / "key").write_text("from a file\n")

    assert read(SECRET_KEY_FILE=tmp_path / "key", PORT=80, SERVICE_HOST="x")["SECRET_KEY"] == "from a file"


def test_redis_over_tls_has_its_certificate_checked():
    assert read(REDIS_URL="rediss://host/0")["REDIS_URL"] == "rediss://host/0?ssl_cert_reqs=required"


def test_every_setting_is_known_and_documented():
    source = "".join((ROOT / "trials/config" / name).read_text() for name in ("env.py", "settings.py"))
    used = set(re.findall(r'"(TRIALDRAW_[A-Z_]+)"', source))
    assert used == {name for name in env.NAMES if not name.endswith("_FILE")}
    assert all(f"`{name}`" in MANUAL for name in used)


def test_a_database_that_cannot_be_reached_is_named_at_start(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"postgres://user:hunter@127.0.0.1:{closed.getsockname()[1]}/name"
        said = refusal(Store(tmp_path, TRIALDRAW_DATABASE_URL=url), "start", "--port", 0)

    assert ("TRIALDRAW_DATABASE_URL names cannot be used" in said, "hunter" in said) == (True, False)


def test_check_deploy_is_clean_as_documented_and_not_otherwise(tmp_path, postgresql_url):
    strictly = ["check", "--deploy", "--fail-level", "WARNING"]
    documented = Store(tmp_path, **as_documented(TRIALDRAW_DATABASE_URL=postgresql_url))

    assert documented.run(*strictly) == "System check identified no issues (0 silenced).\n"

    logging_errors = Store(
        tmp_path, TRIALDRAW_DATABASE_URL=f"{postgresql_url}?options=--log_min_error_statement%3Derror"
    )
    said = refusal(logging_errors, *strictly, "--database", "default")
    assert all(f"trialdraw.W00{number}" in said for number in range(1, 6))
    assert "Set log_min_error_statement = panic" in said


@pytest.mark.skipif(not Path("/usr/sbin/useradd").exists(), reason="This system has no useradd")
def test_the_documented_user_can_keep_a_store_in_the_documented_folder(tmp_path):
    """`--prefix` keeps the account out of the real system. It gets this process's ids, so that root is not needed."""
    for name in ("etc", "var/lib"):
        (tmp_path / name).mkdir(parents=True)
    (tmp_path / "etc/passwd").touch()
    (tmp_path / "etc/group").write_text(f"tester:x:{os.getegid()}:\n")
    as_written = re.search("`useradd (.*?)`", MANUAL)[1].split()
    own_ids = ["--uid", str(os.geteuid()), "--gid", str(os.getegid()), "--non-unique"]

    subprocess.run(["/usr/sbin/useradd", *as_written, "--prefix", tmp_path, *own_ids], check=True)

    name, *_, home, _ = (tmp_path / "etc/passwd").read_text().split(":")
    assert f"User={name}\n" in MANUAL
    assert f"TRIALDRAW_DATA_DIR={home}\n" in MANUAL
    folder = tmp_path / home[1:]
    assert folder.stat().st_mode & 0o777 == 0o700
    store = Store(folder, **as_documented())
    store.run("migrate")
    assert "no issues" in store.run("check", "--deploy", "--database", "default")


def test_behind_a_proxy_only_what_came_over_tls_is_served(running_trials):
    class Stay(HTTPRedirectHandler):
        def redirect_request(self, *_):
            return None

    def ask(scheme):
        headers = {"Host": "trials.example.org", "X-Forwarded-Proto": scheme}
        try:
            return build_opener(Stay).open(Request(f"{server.url}/sign-in/", headers=headers))
        except HTTPError as error:
            return error

    store = Store(running_trials.folder, **as_documented())
    with Server(store, "--workers", 0) as server, ask("https") as secure, ask("http") as plain:
        assert (secure.status, "Secure" in secure.headers["Set-Cookie"]) == (200, True)
        assert (plain.status, plain.headers["Location"]) == (301, "https://trials.example.org/sign-in/")
        assert server.log() == ""


def test_postgresql_is_asked_for_what_the_locks_rely_on(tmp_path, postgresql_url):
    store = Store(tmp_path, TRIALDRAW_DATABASE_URL=postgresql_url)
    store.query(f"ALTER DATABASE {postgresql_url.rpartition('/')[2]} SET default_transaction_isolation = serializable")
    program = (
        "with transaction.atomic(), connection.cursor() as cursor:\n"
        "    cursor.execute(\"SELECT current_setting('transaction_isolation'), current_setting('lock_timeout')\")\n"
        "    print(cursor.fetchone())"
    )

    said = store.run("shell", "--no-imports", "--command", f"from django.db import connection, transaction\n{program}")

    assert said == "('read committed', '30s')\n"


@pytest.mark.parametrize(
    ("query", "lock_timeout", "search_path"),
    [
        ("options=-c%20search_path%3Dtrial", "30s", "trial"),
        ("currentSchema=trial", "30s", "trial"),
        ("options=-c+search_path=trial&options=-c+lock_timeout=0.5s", "500ms", "trial"),
    ],
)
def test_options_in_the_url_are_added_to_our_own(postgresql_url, query, lock_timeout, search_path):
    options = read(DATABASE_URL=f"{postgresql_url}?{query}")["DATABASES"]["default"]["OPTIONS"]["options"]

    with psycopg.connect(postgresql_url, options=options) as session:
        names = ("lock_timeout", "search_path", "tcp_keepalives_idle")
        assert [session.execute(f"SHOW {name}").fetchone()[0] for name in names] == [lock_timeout, search_path, "10"]


def test_windows_is_told_to_use_wsl():
    with mock.patch.object(cli, "os", SimpleNamespace(name="nt")), pytest.raises(SystemExit, match="inside WSL"):
        cli.main()


@pytest.mark.django_db
def test_a_commit_is_on_the_disk_before_anybody_is_told():
    question, answer = {"sqlite": ("PRAGMA synchronous", 2), "postgresql": ("SHOW synchronous_commit", "on")}[
        connection.vendor
    ]
    with connection.cursor() as cursor:
        cursor.execute(question)
        assert cursor.fetchone() == (answer,)
