"""The real commands in their own processes, on a store of their own. The tests use this too."""

import json
import os
import re
import signal
import sqlite3
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, Self

import psycopg

ROOT = Path(__file__).resolve().parent.parent
_RUN_ALL = """
import io, json, sys
from django.core.management import call_command
outputs = []
for command in json.load(sys.stdin):
    call_command(*command, stdout=(output := io.StringIO()))
    outputs.append(output.getvalue())
print(json.dumps(outputs))
"""


class Store:
    """A data folder, and the commands run against it. `code` is the checkout whose commands they are."""

    ERRORS = (sqlite3.OperationalError, psycopg.OperationalError)

    def __init__(self, folder: Path, code: Path = ROOT, /, **settings: str) -> None:
        self.code = code
        self.folder, self.settings, self.database_url = folder, settings, settings.get("TRIALDRAW_DATABASE_URL", "")
        inherited = {key: value for key, value in os.environ.items() if not key.startswith(("TRIALDRAW_", "DJANGO_"))}
        self.environment = inherited | {"TRIALDRAW_DATA_DIR": str(folder)} | settings

    def spawn(self, *arguments: object, **options: Any) -> subprocess.Popen[str]:
        command = [sys.executable, str(self.code / "manage.py"), *map(str, arguments)]
        streams: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return subprocess.Popen(command, env=self.environment, text=True, **streams | options)

    def run(self, *arguments: object, stdin: str = "") -> str:
        with self.spawn(*arguments) as process:
            out, err = process.communicate(stdin, timeout=900)
        assert process.returncode == 0, err
        return out

    def run_all(self, *commands: Sequence[object]) -> list[str]:
        """Each one's output. They share a process, since starting one takes longer than most commands do."""
        listed = json.dumps([list(map(str, command)) for command in commands])
        outputs = self.run("shell", "--no-imports", "--command", _RUN_ALL, stdin=listed).splitlines()[-1]
        return list(json.loads(outputs))

    def query(self, statement: str, *parameters: object) -> list[Any]:
        """Runs SQL behind the processes' backs, and gives any rows. Parameters are written as %s."""
        database: Any
        if self.database_url:
            database = psycopg.connect(self.database_url)
        else:
            database, statement = sqlite3.connect(self.folder / "trialdraw.sqlite3", 30), statement.replace("%s", "?")
        with closing(database), database:
            cursor = database.execute(statement, parameters)
            return list(cursor.fetchall()) if cursor.description else []


class Server:
    """The `start` command, ready to answer."""

    def __init__(self, store: Store, *arguments: object) -> None:
        self.store, self.url = store, ""
        self.passwords: dict[str, str] = {}
        self._log = (store.folder.parent / f"{store.folder.name}.log").open("a+")
        self.process = store.spawn("start", "--port", 0, *arguments, stderr=self._log, start_new_session=True)
        watchdog = threading.Timer(120, self.kill)
        watchdog.start()
        for line in self.process.stdout or ():
            if match := re.match(r"  (\w+) +(\w{4}-\S+)", line):
                self.passwords[match[1]] = match[2]
            if line.startswith("Ready: "):
                self.url = line.split()[1].rstrip("/")
                break
        watchdog.cancel()
        assert self.url, self.log()

    def log(self) -> str:
        self._log.seek(0)
        return self._log.read()

    def kill(self) -> None:
        """Every process of the app, with no warning."""
        os.killpg(self.process.pid, signal.SIGKILL)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        self.process.communicate(timeout=30)
        self._log.close()
