"""The validation report, as JSON for programs and as a page to print and sign."""

import hashlib
import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from django.template.loader import render_to_string
from django.utils import timezone

from randomization.validation import installed
from randomization.validation.checks import BY_SUBJECT
from randomization.validation.requirement import Requirement, Result
from trials import __version__
from trials.canonical import iso_time

JSON_FILE, HTML_FILE = FILES = ("validation.json", "validation.html")


def make_report(results: Mapping[int, Result], actor: str) -> dict[str, Any]:
    checks = [_entry(subject, each, results[each.number]) for subject, some in BY_SUBJECT.items() for each in some]
    return {
        "release": __version__,
        "passed": all(each["passed"] for each in checks),
        "run_at": iso_time(timezone.now()),
        "run_by": actor,
        "installation": installed.description(),
        "settings": installed.settings_given(),
        "libraries": installed.all_libraries(),
        "checks": checks,
    }


def _entry(subject: str, requirement: Requirement, result: Result) -> dict[str, Any]:
    return {
        "id": requirement.id,
        "requirement": requirement.text,
        "passed": result.passed,
        "verdict": result.verdict,
        "subject": subject,
        "risk": requirement.risk,
        "clause": requirement.clause,
        "check": requirement.check,
        **asdict(result),
    }


def summary(report: Mapping[str, Any]) -> str:
    verdicts = Counter(each["verdict"] for each in report["checks"])
    counts = [f"{verdicts[each]} {each.lower()}" for each in ("Failed", "Passed", "Not checked") if verdicts[each]]
    return f"Of {len(report['checks'])} requirements: {', '.join(counts)}."


def report_files(report: Mapping[str, Any]) -> dict[str, bytes]:
    """The page gives the JSON file's hash, so that a signature on paper covers that file too."""
    as_json = (json.dumps(report, indent=2) + "\n").encode()
    context = {
        **report,
        "summary": summary(report),
        "failed": [each for each in report["checks"] if not each["passed"]],
        "with_caveats": [each for each in report["checks"] if each["caveats"]],
        "json_sha256": hashlib.sha256(as_json).hexdigest(),
    }
    return {JSON_FILE: as_json, HTML_FILE: render_to_string("validation/installation.html", context).encode()}
