"""Processor time beside that of release 0.2.0: python -m benchmarks.against_release [participants]"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks.server import ROOT, Store
from benchmarks.trial import SLUG, records_file

RELEASE, PARTICIPANTS, CLICKS, ROUNDS = "578b38c", 20_000, 100, 3
# The most time that each may take, as a share of the release's.
TARGETS = {"randomize --all": 1 / 1.5, "verify": 1 / 2, "API click": 1.25, "Button click": 1.25}
# Sites, and whether there are kits. Both have the design of examples/ist.
TRIALS = {"500 sites": (500, False), "20 sites with kits": (20, True)}


def unpack_release(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def _add_randomizations(folder: Path, count: int) -> None:
    project, dictionary = folder / "project.toml", folder / "dictionary.csv"
    modes = project.read_text().partition("[[randomization.modes]]")[2]
    arm = next(line for line in dictionary.read_text().splitlines(keepends=True) if line.startswith("arm,"))
    for name in (f"further{number}" for number in range(1, count + 1)):
        settings = (
            f'field = "{name}"\ntogether_with = "main"\nblinded = false\nrandom_factor = "R"\nrandom_percent = 20'
        )
        design = f"\n[randomizations.{name}]\n{settings}\n[[randomizations.{name}.modes]]{modes}"
        project.write_text(project.read_text() + design)
        dictionary.write_text(dictionary.read_text().replace(arm, arm + arm.replace("arm", name, 1)))


class Trial:
    """A live trial, made by the code that is to be timed, whose participants wait to be randomized."""

    def __init__(
        self, folder: Path, code: Path, participants: int, sites: int, has_kits: bool, further: int = 0
    ) -> None:
        """`further` is how many more randomizations of the same design are made together with the main one."""
        self._folder, self.store = folder, Store(folder / "copy", code)
        shutil.copytree(ROOT / "examples/ist", folder)
        project = folder / "project.toml"
        if has_kits:
            project.write_text(project.read_text().replace("blinded = false", "blinded = true\nkits = true"))
        _add_randomizations(folder, further)
        (folder / "sites.csv").write_bytes(records_file(1, sites, sites))
        (folder / "batch.csv").write_bytes(records_file(1, participants, sites))
        (folder / "clicks.csv").write_bytes(records_file(participants + 1, 2 * CLICKS, sites))
        commands: list[Sequence[object]] = [
            ["migrate"],
            ["import_project", project],
            ["import_records", SLUG, folder / "sites.csv"],
            *(["add_member", SLUG, role, "--role", role] for role in ("designer", "statistician", "site_staff")),
            ["set_status", SLUG, "live", "--by", "designer", "--approved-by", "statistician", "--reason", "Ready"],
            ["import_records", SLUG, folder / "batch.csv"],
        ]
        if has_kits:
            each = (participants + 2 * CLICKS) // sites * 6 // 10 + 20
            commands.append(["kits", SLUG, "generate", f"A={each * sites}", f"N={each * sites}"])
            commands += [["kits", SLUG, "send", f"site{site}", f"A={each}", f"N={each}"] for site in range(sites)]
        commands.append(["add_member", SLUG, "site_staff", "--role", "site_staff", "--token"])
        self._token = Store(folder / "made", code).run_all(*commands)[-1].split()[-1]

    def reset(self) -> None:
        shutil.rmtree(self.store.folder, ignore_errors=True)
        shutil.copytree(self._folder / "made", self.store.folder)

    def randomize_all(self) -> float:
        self.reset()
        return self._processor_time("randomize", SLUG, "--all")

    def verify(self) -> float:
        return self._processor_time("verify", SLUG)

    def _processor_time(self, *command: str) -> float:
        """Of the whole command, with its start-up."""
        with self.store.spawn(*command, stdout=subprocess.DEVNULL) as process:
            assert process.stderr
            errors = process.stderr.read()
            _, status, used = os.wait4(process.pid, 0)
        assert status == 0, errors
        return used.ru_utime + used.ru_stime

    @contextmanager
    def clicking(self) -> Iterator[Callable[[str, int], float]]:
        """Yields a function that makes one kind of click for a record, and gives its time."""
        self.store.run("import_records", SLUG, self._folder / "clicks.csv")
        program = (ROOT / "benchmarks/clicking.py").read_text()
        with self.store.spawn("shell", "--no-imports", "--command", program, stderr=None) as process:

            def click(kind: str, record: int) -> float:
                assert process.stdout
                print(record, self._token if kind == "API click" else "", file=process.stdin, flush=True)
                return float(process.stdout.readline())

            yield click


def compare(trials: dict[str, Trial], participants: int) -> dict[tuple[str, str], float]:
    """Seconds by side and work. The sides run together or in turns, so that a busy machine weighs on both alike."""
    seconds, clicks = dict[tuple[str, str], float](), defaultdict(list)
    for work, run in {"randomize --all": Trial.randomize_all, "verify": Trial.verify}.items():
        seconds |= {(side, work): mean for side, mean in _mean_times(trials, run).items()}
    with ExitStack() as processes:
        clickers = {side: processes.enter_context(trial.clicking()) for side, trial in trials.items()}
        for record, kind in enumerate(["API click", "Button click"] * CLICKS, participants + 1):
            for side, click in clickers.items():
                clicks[side, kind].append(click(kind, record))
    return seconds | {key: statistics.median(each) for key, each in clicks.items()}


def _mean_times(trials: dict[str, Trial], run: Callable[[Trial], float]) -> dict[str, float]:
    """The quicker side goes on until the slower is done too, since a core is faster while its neighbor is idle."""
    times: dict[str, list[float]] = {side: [] for side in trials}
    unfinished = set(trials)

    def repeat(side: str) -> None:
        try:
            while unfinished:
                times[side].append(run(trials[side]))
                if len(times[side]) == ROUNDS:
                    unfinished.discard(side)
        finally:
            unfinished.clear()

    with ThreadPoolExecutor() as threads:
        list(threads.map(repeat, trials))
    return {side: statistics.mean(each) for side, each in times.items()}


def main(participants: int) -> int:
    missed = False
    print(f"{'Trial':<20}{'Work':<18}{'Release':>12}{'Now':>12}{'Share':>8}{'At most':>9}")
    with tempfile.TemporaryDirectory() as scratch:
        # Both sides start from compiled modules, as an installed copy does.
        os.environ.update(PYTHONDONTWRITEBYTECODE="", PYTHONPYCACHEPREFIX=str(Path(scratch) / "compiled"))
        codes = {"release": unpack_release(Path(scratch) / "release"), "now": ROOT}
        for title, shape in TRIALS.items():
            trials = {side: Trial(Path(scratch, title, side), codes[side], participants, *shape) for side in codes}
            seconds = compare(trials, participants)
            for work, most in TARGETS.items():
                then, now = seconds["release", work], seconds["now", work]
                times = f"{then * 1000:>9,.1f} ms{now * 1000:>9,.1f} ms"
                print(f"{title:<20}{work:<18}{times}{now / then:>8.2f}{most:>9.2f}", flush=True)
                missed |= now / then > most
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else PARTICIPANTS))
