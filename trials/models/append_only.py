"""Tables whose rows the database itself refuses to change or remove."""

from collections.abc import Collection, Iterator
from typing import Any, Self

from django.apps import AppConfig, apps
from django.apps.registry import Apps
from django.db import connections, models
from django.db.backends.base.base import BaseDatabaseWrapper
from django.db.models.base import ModelState

_REFUSAL = "This table is append-only"


class AppendOnly(models.Model):
    class Meta:
        abstract = True

    @classmethod
    def from_db(cls, db: str | None, field_names: Collection[str], values: Collection[Any]) -> Self:
        """Without `__init__`, which takes longer than fetching the row. `verify` reads every row of these tables."""
        row = cls.__new__(cls)
        row.__dict__.update(zip(field_names, values, strict=True))
        row._state = ModelState()
        row._state.adding, row._state.db = False, db
        return row


def install_triggers(app_config: AppConfig, using: str, apps: Apps = apps, **_: Any) -> None:
    """Runs after every `migrate`, because SQLite drops a table's triggers when a migration remakes it.

    `apps` has the models as the migrations have left them, which may be without columns that they have today.
    """
    connection = connections[using]
    tables = connection.introspection.table_names()
    own = [model for model in apps.get_models() if model._meta.app_label == app_config.label]
    wanted = _triggers(connection, [model for model in own if model._meta.db_table in tables])
    installed = _installed(connection)
    with connection.cursor() as cursor:
        if connection.vendor == "postgresql" and wanted:
            cursor.execute(
                "CREATE OR REPLACE FUNCTION trialdraw_refuse() RETURNS trigger LANGUAGE plpgsql AS "
                f"$$ BEGIN RAISE integrity_constraint_violation USING MESSAGE = '{_REFUSAL}'; END $$"
            )
        for name, statement in wanted.items():
            if name not in installed:
                cursor.execute(statement)


def missing_triggers(connection: BaseDatabaseWrapper) -> list[str]:
    return sorted(_triggers(connection, apps.get_models()).keys() - _installed(connection))


def _installed(connection: BaseDatabaseWrapper) -> set[str]:
    with connection.cursor() as cursor:
        if connection.vendor == "sqlite":
            cursor.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'")
        else:
            # Another schema of the same database may hold a store too, as it does during a validation.
            cursor.execute(
                "SELECT tgname FROM pg_trigger WHERE tgenabled IN ('O', 'A') AND pg_table_is_visible(tgrelid)"
            )
        return {name for (name,) in cursor.fetchall()}


def _triggers(connection: BaseDatabaseWrapper, candidates: list[type[models.Model]]) -> dict[str, str]:
    build = _sqlite_triggers if connection.vendor == "sqlite" else _postgresql_triggers
    guarded = {model._meta.label for model in apps.get_models() if issubclass(model, AppendOnly)}
    return dict(trigger for model in candidates if model._meta.label in guarded for trigger in build(model))


def _sqlite_triggers(model: type[models.Model]) -> Iterator[tuple[str, str]]:
    table = model._meta.db_table
    columns = {field.name: field.column for field in model._meta.fields}
    keys: list[tuple[str, ...]] = [(field.name,) for field in model._meta.fields if field.unique]
    keys += [tuple(constraint.fields) for constraint in model._meta.total_unique_constraints]
    # REPLACE INTO deletes the row in its way without firing a delete trigger.
    clashes = (" AND ".join(f'"{columns[name]}" = NEW."{columns[name]}"' for name in key) for key in keys)
    taken = " OR ".join(f"EXISTS (SELECT 1 FROM {table} WHERE {clash})" for clash in clashes)
    for operation, condition in (("update", ""), ("delete", ""), ("insert", f"WHEN {taken}")):
        name = f"{table}_guard_{operation}"
        refuse = f"BEGIN SELECT RAISE(ABORT, '{_REFUSAL}'); END"
        yield name, f"CREATE TRIGGER {name} BEFORE {operation} ON {table} {condition} {refuse}"


def _postgresql_triggers(model: type[models.Model]) -> Iterator[tuple[str, str]]:
    table = model._meta.db_table
    for operation, scope in (("update", "ROW"), ("delete", "ROW"), ("truncate", "STATEMENT")):
        name = f"{table}_guard_{operation}"
        refuse = f"FOR EACH {scope} EXECUTE FUNCTION trialdraw_refuse()"
        yield name, f"CREATE OR REPLACE TRIGGER {name} BEFORE {operation} ON {table} {refuse}"
