"""Keeps workers running beside the web server."""

import logging
import os
import subprocess
import sys
import threading
import time

from trials.config.env import PACKAGE_DIR

RESTART_SECONDS = 1
logger = logging.getLogger(__name__)


def supervise(workers: int) -> None:
    for _ in range(workers):
        threading.Thread(target=_keep_one_running, name="supervisor", daemon=True).start()


def exit_with_parent() -> None:
    """Exit when standard input closes. The parent holds its other end, so that happens however the parent ends."""

    def watch() -> None:
        while os.read(sys.stdin.fileno(), 1024):
            pass
        os._exit(0)

    threading.Thread(target=watch, name="parent-watch", daemon=True).start()


def _keep_one_running() -> None:
    inherited = os.environ.get("PYTHONPATH")
    while True:
        worker = subprocess.Popen(
            [sys.executable, "-P", "-m", "trials", "worker", "--supervised"],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [str(PACKAGE_DIR.parent), inherited]))},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            # Out of reach of Ctrl-C, which is the parent's to answer.
            start_new_session=True,
        )
        with worker:
            logger.warning("A worker ended with status %s. Starting another.", worker.wait())
        time.sleep(RESTART_SECONDS)
