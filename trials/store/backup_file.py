"""A backup is a zip file: a manifest, and each table's rows as lines of JSON. Either database reads and writes it."""

import base64
import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import Any

from django.db import connection, connections
from django.db.models import BinaryField, Field, Model
from django.utils import timezone

import trials
from trials.canonical import exact_time
from trials.database import read_snapshot
from trials.errors import Refusal
from trials.extensions import registry
from trials.models.records import chunks
from trials.store.versions import Version

FORMAT, MANIFEST = 1, "trialdraw-backup.json"
# Whoever could read a backup could otherwise pass for anybody who is signed in.
_LEFT_OUT = ("django_session", "trials_worker")


def write(path: Path) -> int:
    """Write the store as it stands at one moment, without blocking any writer. Returns the number of rows."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with read_snapshot():
            # Before the first read, which fixes the snapshot: whatever it lacks is then later than this.
            taken_at, version = timezone.now(), Version.of_store()
            tables = {
                model._meta.db_table: _write_table(archive, model)
                for model in version.models()
                if model._meta.db_table not in (*_LEFT_OUT, *registry.left_out_of_backups)
            }
        manifest = {
            "format": FORMAT,
            "release": trials.__version__,
            "taken_at": exact_time(taken_at),
            "migrations": sorted(version.applied),
            "tables": tables,
        }
        archive.writestr(MANIFEST, json.dumps(manifest, indent=1))
    return sum(table["rows"] for table in tables.values())


class Backup:
    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        manifest = json.loads(archive.read(MANIFEST))
        if manifest["format"] > FORMAT:
            raise Refusal(
                f"{name} is in a newer format than this Trialdraw reads. Install release {manifest['release']}."
            )
        self._archive, self._tables = archive, manifest["tables"]
        self.taken_at = datetime.fromisoformat(manifest["taken_at"])
        self.version = Version(map(tuple, manifest["migrations"]), name)

    def fill(self, model: type[Model]) -> None:
        """Insert a table's rows in plain SQL, since saving a model would stamp some of them with the present time."""
        table, database = model._meta.db_table, connections["default"]
        if table in (*_LEFT_OUT, *registry.left_out_of_backups):
            return
        by_column = {field.column: field for field in _fields(model)}
        fields = [by_column[column] for column in self._tables[table]["columns"]]
        columns = ", ".join(connection.ops.quote_name(field.column) for field in fields)
        insert = f"INSERT INTO {table} ({columns}) VALUES ({', '.join(['%s'] * len(fields))})"

        def stored(line: bytes) -> list[Any]:
            pairs = zip(fields, json.loads(line), strict=True)
            return [field.get_db_prep_save(field.to_python(value), database) for field, value in pairs]

        with self._archive.open(f"{table}.jsonl") as lines, connection.cursor() as cursor:
            for rows in chunks(map(stored, lines), _rows_at_once(model)):
                cursor.executemany(insert, rows)
        if model._base_manager.count() != self._tables[table]["rows"]:
            raise ValueError(table)


@contextmanager
def reading(path: Path) -> Iterator[Backup]:
    """Each member of the zip file is checked against its CRC as it is read."""
    try:
        with zipfile.ZipFile(path) as archive:
            yield Backup(archive, str(path))
    except OSError as error:
        raise Refusal(f"Cannot read {path}: {error.strerror}.") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError) as error:
        raise Refusal(f"{path} is damaged, or is not a Trialdraw backup. Nothing was restored.") from error


def _write_table(archive: zipfile.ZipFile, model: type[Model]) -> dict[str, Any]:
    fields, count = _fields(model), 0
    rows = model._base_manager.order_by("pk").values_list(*(field.attname for field in fields))
    with archive.open(f"{model._meta.db_table}.jsonl", "w", force_zip64=True) as file:
        for some in chunks(rows.iterator(_rows_at_once(model)), _rows_at_once(model)):
            file.write("".join(f"{_ENCODER.encode(row)}\n" for row in some).encode())
            count += len(some)
    return {"columns": [field.column for field in fields], "rows": count}


def _fields(model: type[Model]) -> list[Field]:
    return list(model._meta.local_concrete_fields)


def _rows_at_once(model: type[Model]) -> int:
    return 10 if any(isinstance(field, BinaryField) for field in _fields(model)) else 1000


def _as_text(value: date | bytes) -> str:
    """As a field's `to_python` reads it."""
    return value.isoformat() if isinstance(value, date) else base64.b64encode(value).decode()


_ENCODER = json.JSONEncoder(separators=(",", ":"), default=_as_text)
