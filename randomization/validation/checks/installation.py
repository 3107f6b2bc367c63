"""The installation itself. These checks only read, and read nothing of any trial."""

import platform
import stat
from pathlib import Path

from django.conf import settings
from django.core import checks
from django.db import connection
from packaging.specifiers import SpecifierSet

from randomization.validation import installed
from randomization.validation.requirement import Caveat, Comparison, Findings, compare, requirement
from trials import database_log
from trials.jobs import presence
from trials.models.append_only import missing_triggers
from trials.store.versions import Version

_NO_STORE = "There is no store yet, so its {} could not be checked. Validate again after the first start."


@requirement(
    1,
    "The installed files are the released ones.",
    risk="High: changed code could allocate or blind differently from the release that was tested.",
    clause="11.10(a)",
    check="Hashes each file, and compares it with the hash that the package recorded.",
)
def files_are_as_released() -> Findings:
    recorded = installed.recorded_hashes()
    if recorded is None:
        yield Caveat(
            "Trialdraw runs from a source folder, which has no recorded hashes, so its files were not checked. "
            "Install the wheel, or compare the fingerprint with that of a validated installation."
        )
        return
    present = {path for path in recorded if path.is_file()}
    changed = {path for path in present if installed.hash_of(path) != recorded[path]}
    yield compare("Recorded files that are missing", [], installed.names(recorded.keys() - present))
    yield compare(f"Of {len(present):,} files, those that have changed", [], installed.names(changed))
    yield compare("Files that were added", [], installed.names(installed.own_files() - recorded.keys()))


@requirement(
    2,
    "Python and the libraries have the required versions.",
    risk="Medium: another version may behave in a way that was never tested.",
    clause="11.10(a)",
    check="Compares each installed version with the range that this release requires.",
)
def libraries_are_as_required() -> Findings:
    yield _version("Python", SpecifierSet(">=3.11"), platform.python_version())
    for library in installed.required_libraries():
        yield _version(library.name, library.specifier, installed.version_of(library.name))


def _version(name: str, allowed: SpecifierSet, found: str | None) -> Comparison:
    required = ", ".join(sorted(map(str, allowed), reverse=True))
    agrees = found is not None and allowed.contains(found, prereleases=True)
    return Comparison(name, required or "any version", found or "not installed", agrees)


@requirement(
    3,
    "The database is supported, and set up as required.",
    risk="High: an allocation that a site was told of could be lost, or made twice.",
    clause="11.10(c)",
    check="Asks the database for its version, and for the settings that Trialdraw relies on.",
)
def database_is_supported() -> Findings:
    if connection.vendor == "postgresql":
        yield _version("PostgreSQL", SpecifierSet(">=14"), installed.database_version())
        yield compare("Encoding", "UTF8", _answer("SHOW server_encoding"))
        yield compare("Can be written to", True, _answer("SHOW transaction_read_only") == "off")
        is_durable = "off" not in (_answer("SHOW fsync"), _answer("SHOW synchronous_commit"))
        yield compare("Waits for the disk at each commit (fsync and synchronous_commit)", True, is_durable)
        yield compare("Settings that would put arms in its log", [], database_log.leaks())
        return
    yield _version("SQLite", SpecifierSet(">=3.31"), installed.database_version())
    if not installed.has_database():
        yield Caveat(_NO_STORE.format("settings"))
        return
    yield compare("Journal mode", "wal", _answer("PRAGMA journal_mode"))
    yield compare("Waits for the disk at each commit", True, _answer("PRAGMA synchronous") in ("2", "3"))
    yield compare("Enforces foreign keys", True, _answer("PRAGMA foreign_keys") == "1")


def _answer(question: str) -> str:
    with connection.cursor() as cursor:
        cursor.execute(question)
        return str(cursor.fetchone()[0])


@requirement(
    4,
    "The store is migrated to this release.",
    risk="High: tables of another release could be misread.",
    clause="11.10(a)",
    check="Compares the migrations that the real store has had with those of this release.",
)
def store_is_migrated() -> Findings:
    if installed.has_store():
        yield compare("The command migrate has nothing left to do", True, Version.of_store().is_current)
    else:
        yield Caveat(_NO_STORE.format("migrations"))


@requirement(
    5,
    "The store has all its protective triggers.",
    risk="High: allocations and audit entries could be changed or removed.",
    clause="11.10(c)",
    check="Looks in the real database for each trigger that keeps a table append-only.",
)
def triggers_are_installed() -> Findings:
    if installed.has_store():
        yield compare("Triggers that are missing or turned off", [], missing_triggers(connection))
    else:
        yield Caveat(_NO_STORE.format("triggers"))


@requirement(
    6,
    "The settings have no errors, and stored files are private.",
    risk="High: an error page or a readable file could give away arms.",
    clause="11.10(d)",
    check="Runs check --deploy, whose warnings become caveats, and looks at who can read the store and the key.",
)
def settings_are_sound() -> Findings:
    databases = ["default"] if installed.has_database() else None
    messages = checks.run_checks(include_deployment_checks=True, databases=databases)
    yield compare("Errors in the settings", [], [f"{each.id}: {each.msg}" for each in messages if each.is_serious()])
    yield compare("Debugging pages are on", False, settings.DEBUG)
    files = [settings.DATA_DIR / "secret_key"]
    if connection.vendor == "sqlite":
        files.append(Path(connection.settings_dict["NAME"]))
    yield compare("Files that every user of the machine can read", [], [it.name for it in files if _is_public(it)])
    for each in messages:
        # Without a TLS proxy, Django's own warnings only repeat Trialdraw's.
        if not each.is_serious() and (settings.BEHIND_TLS_PROXY or not str(each.id).startswith("security.")):
            yield Caveat(f"{each.msg} {each.hint or ''}".strip())


def _is_public(file: Path) -> bool:
    if not (file.exists() and file.stat().st_mode & stat.S_IROTH):
        return False
    return all(folder.stat().st_mode & stat.S_IXOTH for folder in file.resolve().parents)


@requirement(
    7,
    "Workers can reach their queue.",
    risk="Medium: schedules, imports, email and REDCap's results would wait. Randomizing by the button goes on.",
    check="Writes a test key to Redis, if that is set, and reads what each living worker last reported.",
)
def workers_reach_their_queue() -> Findings:
    if settings.REDIS_URL:
        yield compare("Redis takes a write", True, presence.queue_takes_writes())
    workers = list(presence.living()) if installed.has_store() else []
    for worker in workers:
        yield compare(f"Worker {worker.name} reaches its queue", True, worker.reaches_queue)
    if not workers:
        yield Caveat("No worker is running now. The command start runs one. Validate while it runs, to check it.")
