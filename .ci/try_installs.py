"""Starts the demo in each way that a user might, away from the checkout, and signs in to it."""

import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))

from benchmarks.visitor import Visitor  # noqa: E402


def run(*command: object) -> None:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stdout}{done.stderr}")


def plain_environment() -> dict[str, str]:
    return {key: value for key, value in os.environ.items() if not key.startswith(("TRIALDRAW", "DJANGO"))}


def try_worker(url: str, password: str) -> None:
    statistician, schedules = Visitor(url, "demo_statistician", password), "/projects/demo-blinded/schedules/"
    answers = {"arms": "A\nP", "layout": "parallel", "block_sizes": 4, "length": 20, "run_type": "dummy"}
    statistician.post(f"{schedules}short-form/", answers)
    statistician.post(f"{schedules}1/", {"step": "generate", "simulations": 0})
    for _ in range(240):
        if "schedule.xlsx" in statistician.get(f"{schedules}1/"):
            return
        time.sleep(0.5)
    sys.exit("The worker never generated the schedule.")


def try_demo(name: str, command: list[object], scratch: Path) -> None:
    home = scratch / f"home-{name}"
    home.mkdir()
    environment = plain_environment() | {"TRIALDRAW_DATA_DIR": str(home / "data")}
    arguments = [*map(str, command), "--demo", "--port", "0"]
    with subprocess.Popen(arguments, cwd=home, env=environment, stdout=subprocess.PIPE, text=True) as server:
        watchdog = threading.Timer(600, server.kill)
        watchdog.start()
        try:
            printed = ""
            for line in server.stdout or ():
                printed += line
                if line.startswith("Ready: "):
                    break
            (url,), (password,) = re.findall(r"Ready: (\S+)/", printed), re.findall(r"demo_site_staff +(\S+)", printed)
            nurse = Visitor(url, "demo_site_staff", password)
            waiting = nurse.get("/projects/demo-blinded/records/?show=Not+randomized")
            nurse.randomize("demo-blinded", int(re.findall(r"/records/(\d+)/", waiting)[0]))
            for asset in re.findall(r'"(/static/[^"]+)"', waiting):
                assert nurse.get(asset)
            try_worker(url, re.findall(r"demo_statistician +(\S+)", printed)[0])
        finally:
            watchdog.cancel()
            server.terminate()
    print(f"The demo starts, randomizes and runs a job from {name}.")


def try_validate(venv: Path, data: Path) -> None:
    """Beside a real store, with nothing installed but the wheel and what it requires."""
    environment = plain_environment() | {"TRIALDRAW_DATA_DIR": str(data)}
    report = data.parent / "validation"
    command = [venv / "bin/trialdraw", "validate", "--out", report]
    subprocess.run(command, cwd=data.parent, env=environment, check=True)
    checks = json.loads((report / "validation.json").read_text())["checks"]
    if (unchecked := [each["id"] for each in checks if each["verdict"] != "Passed"]) not in ([], ["R7"]):
        sys.exit(f"Only the worker should go unchecked, since the demo has stopped, but these did: {unchecked}")


def installed(source: object, venv: Path) -> list[object]:
    run(venv / "bin/pip", "uninstall", "--yes", "trialdraw")
    run(venv / "bin/pip", "install", source)
    return [venv / "bin/trialdraw", "start"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        run("git", "clone", ROOT, scratch / "checkout")
        run(sys.executable, "-m", "build", "--outdir", scratch / "dist", scratch / "checkout")
        (wheel,) = (scratch / "dist").glob("*.whl")
        run(sys.executable, "-m", "venv", scratch / "venv")
        try_demo("a-wheel", installed(wheel, scratch / "venv"), scratch)
        try_validate(scratch / "venv", scratch / "home-a-wheel/data")
        try_demo("a-git-url", installed(f"git+{ROOT.as_uri()}", scratch / "venv"), scratch)
        try_demo("a-clone", [scratch / "checkout/scripts/start"], scratch)


if __name__ == "__main__":
    main()
