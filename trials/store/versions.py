"""Which release a store belongs to, as its migrations tell."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from django.db import connection, transaction
from django.db.migrations.loader import MigrationLoader
from django.db.migrations.recorder import MigrationRecorder
from django.db.models import Model

from trials.errors import Refusal

Migration = tuple[str, str]
_STORE_LOCK = 0x7472_6961_6C65


class Version:
    def __init__(self, applied: Iterable[Migration], what: str) -> None:
        """Refuses one that a later release has migrated: this one could misread it, or damage it."""
        self.applied = set(applied)
        self._loader = MigrationLoader(None)
        known = self._loader.disk_migrations
        apps = self._loader.migrated_apps
        if unknown := sorted(each for each in self.applied if each[0] in apps and each not in known):
            raise Refusal(
                f"{what} is newer than this Trialdraw, which does not know its migration {'.'.join(unknown[0])}. "
                "Nothing was changed. Install the release that last used it, or a later one."
            )

    @classmethod
    def of_store(cls) -> "Version":
        return cls(MigrationRecorder(connection).applied_migrations(), "This store")

    @property
    def is_blank(self) -> bool:
        return not self.applied

    @property
    def is_current(self) -> bool:
        return self.applied >= set(self._loader.graph.leaf_nodes())

    @property
    def latest(self) -> list[Migration]:
        """The migrations that imply all the others."""
        nodes = self._loader.graph.node_map
        applied = self.applied & nodes.keys()
        return sorted(each for each in applied if not applied & {child.key for child in nodes[each].children})

    def models(self) -> list[type[Model]]:
        """The models as they were at this version."""
        state = self._loader.project_state(self.latest)
        models = state.apps.get_models(include_auto_created=True)
        return sorted((each for each in models if not each._meta.proxy), key=lambda each: each._meta.db_table)


def require_current() -> None:
    version = Version.of_store()
    if version.is_blank:
        raise Refusal("This store is empty. Run the command migrate first, or check TRIALDRAW_DATA_DIR.")
    if not version.is_current:
        raise Refusal("This store is from an earlier release. Run the command migrate first.")


@contextmanager
def store_lock() -> Iterator[None]:
    """A transaction that only one process can be in at a time. On SQLite every transaction is."""
    with transaction.atomic():
        if connection.vendor == "postgresql":
            with connection.cursor() as cursor:
                cursor.execute("SELECT pg_advisory_xact_lock(%s)", [_STORE_LOCK])
        yield


@contextmanager
def changing_schema() -> Iterator[None]:
    # SQLite's schema cannot be changed while it enforces foreign keys, and it cannot stop that inside a transaction.
    with connection.constraint_checks_disabled(), store_lock():
        yield
