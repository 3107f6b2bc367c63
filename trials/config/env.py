"""What the environment says, checked, with each bad value refused by name."""

import os
import secrets
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dj_database_url
from django.core.exceptions import ImproperlyConfigured

PACKAGE_DIR = Path(__file__).resolve().parent.parent
INSTALLED = (PACKAGE_DIR / "_bundled").is_dir()
ASSET_DIR = PACKAGE_DIR / "_bundled" if INSTALLED else PACKAGE_DIR.parent

# Without IMMEDIATE, two writers that both began by reading fail at once instead of queueing.
SQLITE_OPTIONS = {
    "transaction_mode": "IMMEDIATE",
    "timeout": 30,
    "init_command": "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL",
}


@dataclass(frozen=True)
class Environment:
    data_dir: Path
    secret_key: str
    database: dict[str, Any]
    redis_url: str
    allowed_hosts: list[str]
    behind_tls_proxy: bool
    job_lease_seconds: int


def read() -> Environment:
    data_dir = _data_dir()
    hosts = [host.strip() for host in _text("TRIALDRAW_ALLOWED_HOSTS").split(",") if host.strip()]
    return Environment(
        data_dir=data_dir,
        secret_key=_text("TRIALDRAW_SECRET_KEY") or _stored_secret_key(data_dir),
        database=_database(data_dir),
        redis_url=_redis_url(),
        allowed_hosts=[*hosts, "localhost", "127.0.0.1", "[::1]"],
        behind_tls_proxy=_flag("TRIALDRAW_BEHIND_TLS_PROXY"),
        job_lease_seconds=_seconds("TRIALDRAW_JOB_LEASE_SECONDS", 15),
    )


def _text(name: str) -> str:
    return os.environ.get(name, "").strip()


def _flag(name: str) -> bool:
    value = _text(name).lower()
    if value not in ("", "0", "1", "true", "false"):
        raise ImproperlyConfigured(f"{name} must be true or false, not {value!r}.")
    return value in ("1", "true")


def _seconds(name: str, default: int) -> int:
    value = _text(name) or str(default)
    if not (value.isdecimal() and 2 <= int(value[:9]) <= 3600):
        raise ImproperlyConfigured(f"{name} must be a whole number from 2 to 3600, not {value!r}.")
    return int(value)


def _data_dir() -> Path:
    default = Path.home() / ".trialdraw" if INSTALLED else PACKAGE_DIR.parent / "data"
    path = Path(_text("TRIALDRAW_DATA_DIR") or default).expanduser().resolve()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise ImproperlyConfigured(f"TRIALDRAW_DATA_DIR: cannot make the folder {path}: {error.strerror}.") from error
    return path


def _stored_secret_key(data_dir: Path) -> str:
    path = data_dir / "secret_key"
    try:
        if not path.exists():
            # Linking a finished file means that two processes starting together agree on one key.
            with tempfile.NamedTemporaryFile("w", dir=data_dir) as draft, suppress(FileExistsError):
                draft.write(secrets.token_urlsafe(50))
                draft.flush()
                os.fsync(draft.fileno())
                os.link(draft.name, path)
        return path.read_text().strip()
    except OSError as error:
        raise ImproperlyConfigured(f"TRIALDRAW_DATA_DIR: cannot keep a key in {path}: {error.strerror}.") from error


def _redis_url() -> str:
    url = _text("TRIALDRAW_REDIS_URL")
    if url and not url.startswith(("redis://", "rediss://")):
        raise ImproperlyConfigured("TRIALDRAW_REDIS_URL must look like redis://host:6379/0.")
    return url


def _database(data_dir: Path) -> dict[str, Any]:
    database: dict[str, Any] = {"ENGINE": "django.db.backends.sqlite3", "NAME": str(data_dir / "trialdraw.sqlite3")}
    if url := _text("TRIALDRAW_DATABASE_URL"):
        # The URL may hold a password, so no message repeats it.
        refusal = ImproperlyConfigured("TRIALDRAW_DATABASE_URL must look like postgres://user:password@host/name.")
        if not url.startswith(("postgres://", "postgresql://", "sqlite://")):
            raise refusal
        try:
            database = dict(dj_database_url.parse(url))
        except ValueError:
            raise refusal from None
    if database["ENGINE"].endswith("sqlite3"):
        database["OPTIONS"] = dict(SQLITE_OPTIONS)
    return database | {"CONN_MAX_AGE": 600, "CONN_HEALTH_CHECKS": True}
