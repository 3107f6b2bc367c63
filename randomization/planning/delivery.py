"""A job's findings as its files."""

import json
from typing import Any

from randomization.planning.tables import Findings, Report
from trials.jobs import files
from trials.jobs.attempt import Attempt
from trials.models import Job
from trials.tables import write_csv

REPORT_TEMPLATE = "planning/_ready.html"
REPORT = "report.json"


class _Counting:
    """Writes text to a file of bytes, and counts the bytes."""

    def __init__(self, file: files.PieceWriter) -> None:
        self._file, self.size = file, 0

    def write(self, text: str) -> None:
        data = text.encode()
        self._file.write(data)
        self.size += len(data)


def deliver(attempt: Attempt, findings: Findings) -> None:
    """Write the findings as the job's files, and end the job."""
    sizes = {}
    for name in [*findings.tables, REPORT]:
        attempt.report(attempt.share, f"Writing {name}")
        with attempt.open_file(name) as file:
            text = _Counting(file)
            if name == REPORT:
                text.write(json.dumps(findings.report))
            else:
                write_csv(text, *findings.tables[name]())
        sizes[name] = text.size
    with attempt.last_step():
        attempt.result = {"sizes": sizes}


def report_of(job: Job) -> Report:
    report: dict[str, Any] = json.loads(b"".join(files.output(job, REPORT)))
    return report
