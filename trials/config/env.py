"""What the environment says, checked, with each bad value refused by name."""

import difflib
import os
import re
import secrets
import tempfile
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass, field
from email.utils import parseaddr
from pathlib import Path
from typing import Any
from urllib.parse import SplitResult, urlsplit

import dj_database_url
from django.core.exceptions import ImproperlyConfigured

PACKAGE_DIR = Path(__file__).resolve().parent.parent
INSTALLED = (PACKAGE_DIR / "_bundled").is_dir()
ASSET_DIR = PACKAGE_DIR / "_bundled" if INSTALLED else PACKAGE_DIR.parent

# Without IMMEDIATE, two writers that both began by reading fail at once instead of queueing.
SQLITE_OPTIONS = {
    "transaction_mode": "IMMEDIATE",
    "timeout": 30,
    "init_command": "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA secure_delete=ON",
}
POSTGRESQL_OPTIONS = {
    "connect_timeout": 5,
    # READ COMMITTED, whatever the server's default: a writer must see what was committed while it waited for its lock.
    "isolation_level": 2,
    # A machine that vanishes while it holds a project's lock would otherwise keep it for two hours.
    "options": "-c lock_timeout=30s -c tcp_keepalives_idle=10 -c tcp_keepalives_interval=5 -c tcp_keepalives_count=3",
}
# How libpq's `options` would turn off one of those, or the wait for a commit to reach the disk.
_TURNED_OFF = re.compile(
    r"(?:-c\s*|--)(?:(lock.timeout|tcp.keepalives.\w+)=0[0.]*[a-z]*|(synchronous.commit)=(?:off?|f\w*|no?|0))(?!\S)",
    re.IGNORECASE,
)
_SECRETS = ("SECRET_KEY", "DATABASE_URL", "REDIS_URL", "SMTP_URL", "OIDC_CLIENT_SECRET")
NAMES = [
    f"TRIALDRAW_{name}"
    for name in (
        *_SECRETS,
        *(f"{secret}_FILE" for secret in _SECRETS),
        *("DATA_DIR", "ALLOWED_HOSTS", "BEHIND_TLS_PROXY", "BASE_URL", "MAIL_FROM", "JOB_LEASE_SECONDS"),
        *("IDLE_MINUTES", "LOCKOUT_FAILURES", "LOCKOUT_MINUTES"),
        *("OIDC_ISSUER", "OIDC_CLIENT_ID", "OIDC_NAME"),
    )
]
LOOPBACK_HOSTS = ("127.0.0.1", "localhost", "::1")
SMTP_PORTS = {"smtp": 25, "smtp+tls": 587, "smtps": 465}


def refuse_misspellings() -> None:
    """Refuse a name that is close to a setting's: a misspelled database URL would silently start a new, empty store.

    Other names are allowed, because Kubernetes sets some of its own.
    """
    for name in os.environ.keys() - set(NAMES):
        prefix, _, rest = name.upper().partition("_")
        known = [each.removeprefix("TRIALDRAW_") for each in NAMES]
        is_ours = prefix == "TRIALDRAW" and not rest.startswith("TEST_")
        if is_ours and (meant := difflib.get_close_matches(rest, known, 1, 0.75)):
            raise ImproperlyConfigured(f"{name} is not a setting. Did you mean TRIALDRAW_{meant[0]}?")


def setting(name: str) -> str:
    value, file = os.environ.get(name, "").strip(), os.environ.get(f"{name}_FILE", "").strip()
    if not file:
        return value
    if value:
        raise ImproperlyConfigured(f"{name} and {name}_FILE are both set. Keep one.")
    try:
        value = Path(file).read_text("utf-8", "replace").strip()
    except OSError as error:
        raise ImproperlyConfigured(f"{name}_FILE: cannot read {file}: {error.strerror}.") from error
    if not value:
        raise ImproperlyConfigured(f"{name}_FILE: {file} is empty.")
    return value


def allowed_hosts(base_url: str) -> list[str]:
    hosts = [host.strip() for host in setting("TRIALDRAW_ALLOWED_HOSTS").split(",") if host.strip()]
    for host in hosts:
        if not re.fullmatch(r"\*|[\w.-]+|\[[0-9a-fA-F:.]+\]", host):
            raise ImproperlyConfigured(f"TRIALDRAW_ALLOWED_HOSTS takes names with no scheme or port, not {host!r}.")
    if name := urlsplit(base_url).hostname:
        hosts.append(f"[{name}]" if ":" in name else name)
    return [*hosts, "localhost", "127.0.0.1", "[::1]"]


def flag(name: str) -> bool:
    value = setting(name).lower()
    if value not in ("", "0", "1", "true", "false"):
        raise ImproperlyConfigured(f"{name} must be true or false, not {value!r}.")
    return value in ("1", "true")


def whole_number(name: str, default: int, *, least: int, most: int) -> int:
    value = setting(name) or str(default)
    if not (value.isdecimal() and len(value) < 9 and least <= int(value) <= most):
        raise ImproperlyConfigured(f"{name} must be a whole number from {least} to {most}, not {value!r}.")
    return int(value)


def make_data_dir() -> Path:
    default = Path.home() / ".trialdraw" if INSTALLED else PACKAGE_DIR.parent / "data"
    path = Path(setting("TRIALDRAW_DATA_DIR") or default).expanduser().resolve()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise ImproperlyConfigured(f"TRIALDRAW_DATA_DIR: cannot make the folder {path}: {error.strerror}.") from error
    return path


def stored_secret_key(data_dir: Path) -> str:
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


def redis_url() -> str:
    if not (text := setting("TRIALDRAW_REDIS_URL")):
        return ""
    with suppress(ValueError):
        url = urlsplit(text)
        if url.scheme in ("redis", "rediss") and url.port != 0 and re.fullmatch(r"/?\d*", url.path):
            # Celery checks no certificate unless it is told to.
            is_unchecked = url.scheme == "rediss" and "ssl_cert_reqs=" not in url.query
            return f"{text}{'&' if url.query else '?'}ssl_cert_reqs=required" if is_unchecked else text
    raise ImproperlyConfigured("TRIALDRAW_REDIS_URL must look like redis://host:6379/0.")


def _server_url(name: str, schemes: Container[str], example: str) -> SplitResult | None:
    """An address with a host and nothing after it. It may hold a password, so no message repeats it."""
    if not (text := setting(name)):
        return None
    with suppress(ValueError):
        url = urlsplit(text)
        has_host = re.fullmatch(r"[\w.:-]+", url.hostname or "") and url.port != 0
        if url.scheme in schemes and has_host and not (url.path.strip("/") or url.query or url.fragment):
            return url
    raise ImproperlyConfigured(f"{name} must look like {example}.")


def base_url(*, behind_tls_proxy: bool) -> str:
    if not (url := _server_url("TRIALDRAW_BASE_URL", ("http", "https"), "https://trials.example.org, with no path")):
        return ""
    if "@" in url.netloc:
        raise ImproperlyConfigured("TRIALDRAW_BASE_URL goes into emails, so it cannot hold a name or password.")
    if (url.scheme == "https") != behind_tls_proxy:
        raise ImproperlyConfigured(
            "TRIALDRAW_BASE_URL must begin with https:// when TRIALDRAW_BEHIND_TLS_PROXY is true, and only then. "
            "Otherwise nobody could sign in at that address."
        )
    return f"{url.scheme}://{url.netloc}"


def smtp_url() -> SplitResult | None:
    example = "smtp+tls://user:password@host:587, smtps://user:password@host:465 or smtp://host:25"
    url = _server_url("TRIALDRAW_SMTP_URL", SMTP_PORTS, example)
    if url and url.scheme == "smtp" and url.password:
        raise ImproperlyConfigured("TRIALDRAW_SMTP_URL would send its password unencrypted. Use smtp+tls or smtps.")
    return url


def mail_sender(*, required: bool) -> str:
    sender = setting("TRIALDRAW_MAIL_FROM") or ("" if required else "Trialdraw <trialdraw@localhost>")
    if not (sender.isprintable() and re.fullmatch(r"[^@\s]+@[^@\s]+", parseaddr(sender)[1])):
        raise ImproperlyConfigured("TRIALDRAW_MAIL_FROM must be the sender's address, such as trials@example.org.")
    return sender


@dataclass(frozen=True)
class OidcProvider:
    issuer: str
    client_id: str
    client_secret: str = field(repr=False)
    name: str


def oidc_provider() -> OidcProvider | None:
    names = ["TRIALDRAW_OIDC_ISSUER", "TRIALDRAW_OIDC_CLIENT_ID", "TRIALDRAW_OIDC_CLIENT_SECRET"]
    issuer, client_id, secret = values = [setting(name) for name in names]
    if not any(values):
        return None
    if missing := [name for name, value in zip(names, values, strict=True) if not value]:
        raise ImproperlyConfigured(f"Single sign-on also needs {' and '.join(missing)}.")
    if not (is_private_channel(issuer) and re.fullmatch(r"[^\s?#@]{1,255}", issuer)) or "/.well-known/" in issuer:
        raise ImproperlyConfigured(
            "TRIALDRAW_OIDC_ISSUER must look like https://login.example.org/staff, exactly as the provider gives its "
            "issuer. Plain http is allowed only on loopback."
        )
    return OidcProvider(issuer, client_id, secret, setting("TRIALDRAW_OIDC_NAME") or "your institution")


def is_private_channel(address: str) -> bool:
    """Whether the address uses https, or never leaves this machine."""
    with suppress(ValueError):
        url = urlsplit(address)
        is_local = url.scheme == "http" and url.hostname in LOOPBACK_HOSTS
        return bool(url.hostname) and url.port != 0 and (url.scheme == "https" or is_local)
    return False


def database_settings(data_dir: Path) -> dict[str, Any]:
    database: dict[str, Any] = {"ENGINE": "django.db.backends.sqlite3", "NAME": str(data_dir / "trialdraw.sqlite3")}
    if url := setting("TRIALDRAW_DATABASE_URL"):
        # The URL may hold a password, so no message repeats it.
        refusal = ImproperlyConfigured("TRIALDRAW_DATABASE_URL must look like postgres://user:password@host/name.")
        if not url.startswith(("postgres://", "postgresql://", "sqlite://")):
            raise refusal
        try:
            database = dict(dj_database_url.parse(url))
        except ValueError:
            raise refusal from None
        if database["NAME"] in ("", ":memory:"):
            raise refusal
    if database["ENGINE"].endswith("sqlite3"):
        database["OPTIONS"] = dict(SQLITE_OPTIONS)
    else:
        database["OPTIONS"] = _postgresql_options(database.get("OPTIONS", {}))
    return database | {"CONN_MAX_AGE": 600, "CONN_HEALTH_CHECKS": True}


def _postgresql_options(given: dict[str, Any]) -> dict[str, Any]:
    """The URL's parameters are added to ours. They may change a timeout's length, but not turn it off."""
    more = given.get("options", [])
    server_options = [POSTGRESQL_OPTIONS["options"], *(more if isinstance(more, list) else [more])]
    merged: dict[str, Any] = POSTGRESQL_OPTIONS | given | {"options": " ".join(map(str, server_options))}
    lost = [timeout or flush for timeout, flush in _TURNED_OFF.findall(merged["options"])]
    if merged["isolation_level"] != POSTGRESQL_OPTIONS["isolation_level"]:
        lost.append("isolation_level")
    if not re.fullmatch(r"[1-9]\d*", str(merged["connect_timeout"])):
        lost.append("connect_timeout")
    if lost:
        raise ImproperlyConfigured(
            f"TRIALDRAW_DATABASE_URL overrides {' and '.join(lost)}, which Trialdraw relies on. Leave that out of it."
        )
    return merged
