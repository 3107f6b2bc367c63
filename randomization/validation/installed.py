"""What is installed here: Trialdraw's files, its libraries, its database and its settings."""

import base64
import csv
import hashlib
import os
import platform
import socket
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

from django.conf import settings
from django.db import Error, connection
from packaging.requirements import Requirement as Library

from trials import __version__
from trials.config import env
from trials.store.versions import Version

ROOT = env.PACKAGE_DIR.parent
_HIDDEN = "[not shown]"


def own_files() -> set[Path]:
    folders = [ROOT / "trials", ROOT / "randomization", env.ASSET_DIR / "templates", env.ASSET_DIR / "static"]
    return {
        path for each in folders for path in each.rglob("*") if path.is_file() and path.parent.name != "__pycache__"
    }


def names(paths: Iterable[Path]) -> list[str]:
    return sorted(os.path.relpath(path, ROOT) for path in paths)


def hash_of(path: Path) -> str:
    """SHA-256, written as a wheel's RECORD writes it."""
    return base64.urlsafe_b64encode(hashlib.sha256(path.read_bytes()).digest()).decode().rstrip("=")


def recorded_hashes() -> dict[Path, str] | None:
    """None in a source folder, which has none."""
    if not env.INSTALLED:
        return None
    # Not `files`, which from Python 3.12 leaves out those that are missing.
    rows = csv.reader((_distribution().read_text("RECORD") or "").splitlines())
    # Outside the folder lies only the command's launcher, which the installer writes for each machine.
    return {ROOT / name: hashed.removeprefix("sha256=") for name, hashed, _ in rows if hashed and name[:2] != ".."}


def _distribution() -> metadata.Distribution:
    for found in metadata.distributions(name="trialdraw", path=[str(ROOT)]):
        return found
    raise LookupError(f"{ROOT} has no record of Trialdraw's installation. Install the wheel again.")


def fingerprint() -> str:
    """One hash of all Trialdraw's files. A release has the same one on every machine, however it was installed."""
    named = {str(path.relative_to(ROOT)).removeprefix("trials/_bundled/"): path for path in own_files()}
    return hashlib.sha256("".join(f"{name} {hash_of(named[name])}\n" for name in sorted(named)).encode()).hexdigest()


def required_libraries() -> list[Library]:
    lines = _distribution().requires if env.INSTALLED else (ROOT / "requirements.txt").read_text().splitlines()
    wanted = [Library(text) for line in lines or () if (text := line.partition("#")[0].strip())]
    return [each for each in wanted if each.marker is None or each.marker.evaluate()]


def version_of(library: str) -> str | None:
    with suppress(metadata.PackageNotFoundError):
        return metadata.version(library)
    return None


def all_libraries() -> dict[str, str]:
    found = {each.name: each.version for each in metadata.distributions() if each.name}
    return dict(sorted(found.items(), key=lambda item: item[0].casefold()))


def has_database() -> bool:
    """Connecting to a SQLite file that is not there would make it."""
    return connection.vendor != "sqlite" or Path(connection.settings_dict["NAME"]).exists()


def has_store() -> bool:
    return has_database() and not Version.of_store().is_blank


def database_version() -> str:
    return ".".join(map(str, connection.get_database_version()))


def description() -> dict[str, str]:
    database, on_sqlite = connection.settings_dict, connection.vendor == "sqlite"
    try:
        engine = f"{connection.display_name} {database_version()}"
    except Error:
        engine = f"{connection.display_name}, which cannot be reached"
    return {
        "Release": f"Trialdraw {__version__}, from {'a wheel' if env.INSTALLED else 'a source folder'} in {ROOT}",
        "Fingerprint of its files": fingerprint(),
        "Machine": f"{socket.gethostname()}, {platform.platform()}, Python {platform.python_version()}",
        "Database": f"{engine}: {database['NAME']}" + ("" if on_sqlite else f" at {database['HOST'] or 'localhost'}"),
        "Scratch store": "A temporary SQLite file" if on_sqlite else "A temporary schema in that database",
        "Queue of jobs": "Redis" if settings.REDIS_URL else "In each worker's memory",
    }


def settings_given() -> dict[str, str]:
    given = (name for name in sorted(env.NAMES) if os.environ.get(name, "").strip())
    return {name: _HIDDEN if name in _secret_settings() else os.environ[name] for name in given}


def _secret_settings() -> list[str]:
    """They are the ones that may be given in a file."""
    return [name for name in env.NAMES if f"{name}_FILE" in env.NAMES]


def without_secrets(text: str) -> str:
    """For an error's message, which a library may have built from a setting."""
    secrets = {settings.SECRET_KEY, connection.settings_dict["PASSWORD"]}
    for value in map(env.setting, _secret_settings()):
        with suppress(ValueError):
            url = urlsplit(value)
            secrets |= {url.password, unquote(url.password or "")}
            secrets |= {given for key, given in parse_qsl(url.query) if "password" in key}
        secrets.add(value)
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = text.replace(secret, _HIDDEN)
    return text
