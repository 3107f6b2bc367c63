"""The real commands in their own processes, on a store of their own. The tests use this too."""

import os
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any, Self

ROOT = Path(__file__).resolve().parent.parent


class Store:
    """A data folder, and the commands run against it."""

    def __init__(self, folder: Path, **settings: str) -> None:
        self.folder = folder
        inherited = {key: value for key, value in os.environ.items() if not key.startswith(("TRIALDRAW_", "DJANGO_"))}
        self.environment = inherited | {"TRIALDRAW_DATA_DIR": str(folder)} | settings

    def spawn(self, *arguments: object, **options: Any) -> subprocess.Popen[str]:
        command = [sys.executable, str(ROOT / "manage.py"), *map(str, arguments)]
        streams: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return subprocess.Popen(command, env=self.environment, text=True, **streams | options)

    def run(self, *arguments: object, stdin: str = "") -> str:
        with self.spawn(*arguments) as process:
            out, err = process.communicate(stdin, timeout=900)
        assert process.returncode == 0, err
        return out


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
