"""Stored reports: whether one is current, what each person is shown of it, and its place in going live."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from enum import StrEnum
from typing import Any

from django.urls import reverse

from randomization.audit import Kind
from randomization.models import AcceptanceReport, versions_in_force
from trials.access import Access
from trials.actions.set_up.configuration import snapshot
from trials.audit.reading import summary_for
from trials.canonical import canonical_json
from trials.dictionary.record import RecordValues
from trials.errors import Mismatch
from trials.extensions import Evidence, History, Readiness
from trials.models import AuditEntry, Project, Run
from trials.roles import Permission

HEADING = "Acceptance report"
FOR_STATISTICIANS = "These figures would give away block sizes, so only statisticians see them."
NOT_FOR_RANDOMIZERS = "These figures help in guessing the next arm, so nobody who can randomize sees them."
ALTERED = "has been altered outside Trialdraw: it does not have the hash that the audit trail keeps"
_GIVING_PLACES = (Kind.LIST_ACTIVATED, Kind.LISTS_SWITCHED, Kind.CLUSTERS_DRAWN, Kind.STEPS_DATED)


class Verdict(StrEnum):
    AS_EXPECTED = "as_expected"
    UNEXPECTED = "unexpected"
    NO_PLACE = "no_place"
    TO_JUDGE = "to_judge"


_TALLIES = {
    Verdict.AS_EXPECTED: "As expected",
    Verdict.UNEXPECTED: "NOT as expected",
    Verdict.NO_PLACE: "Passed the screening, but the test list or draw has no place for them",
    Verdict.TO_JUDGE: "Left a blank that the rules may allow, for you to judge",
}


def set_up_digest(project: Project) -> str:
    """Of all but the members, who may join until the last moment. It has no salt, so no page may show it."""
    set_up = {subject: content for subject, content in snapshot(project).items() if not subject.startswith("role ")}
    designs = {name: version.text for name, version in versions_in_force(project).items()}
    return hashlib.sha256(canonical_json([set_up, designs, *_test_lists_and_draws(project)]).encode()).hexdigest()


def _test_lists_and_draws(project: Project) -> list[int]:
    """The audit entries that changed them. Those of the live run are no part of what was tried."""
    test_runs = project.runs.filter(kind=Run.Kind.TEST).values("number")
    entries = AuditEntry.objects.filter(chain=project.pk, record="", run__in=test_runs, kind__in=_GIVING_PLACES)
    return list(entries.order_by("sequence").values_list("sequence", flat=True))


def is_current(report: AcceptanceReport) -> bool:
    return bool(report.content["set_up"] == set_up_digest(report.project))


def is_unaltered(report: AcceptanceReport) -> bool:
    entries = AuditEntry.objects.filter(chain=report.project_id, record="", kind=Kind.ACCEPTANCE_REPORTED)
    return any((each.details["report"], each.details["sha256"]) == (report.number, report.sha256) for each in entries)


def latest(project: Project) -> AcceptanceReport | None:
    return project.acceptance_reports.order_by("number").last()


def url_of(report: AcceptanceReport) -> str:
    return reverse("acceptance_report", args=[report.project.slug, report.number])


def verdicts(report: AcceptanceReport) -> Counter[str]:
    return Counter(each["verdict"] for check in _checks(report) for each in check["participants"])


def findings(report: AcceptanceReport) -> list[str]:
    """The result in a few sentences, which anybody who signs may read."""
    counts, gaps = verdicts(report), sum(len(check["gaps"]) for check in _checks(report))
    found = [f"Made-up participants: {counts.total():,}."]
    found += [f"{words}: {counts[verdict]:,}." for verdict, words in _TALLIES.items() if counts[verdict]]
    return [*found, f"Cases that could not be built, and were not tried: {gaps:,}."] if gaps else found


def _checks(report: AcceptanceReport) -> Iterator[dict[str, Any]]:
    return (check for part in report.content["randomizations"] for check in part["checks"])


def sees_all(access: Access) -> bool:
    return access.may_everywhere(Permission.SEE_CONCEALED) and not access.randomizes


def shown_to(access: Access, report: AcceptanceReport) -> list[dict[str, Any]]:
    """Each randomization's part, built up from what this person may see. Pages show a report only through here."""
    return [
        {
            **{key: part[key] for key in ("name", "version", "lacking")},
            "words": summary_for(access, part["words"]),
            "checks": part["checks"] if sees_all(access) else list(map(_without_arms, part["checks"])),
            "simulation": _simulation_for(access, part),
        }
        for part in report.content["randomizations"]
    ]


def _without_arms(check: dict[str, Any]) -> dict[str, Any]:
    """A run of arms, even made-up people's, hints at the random element and at block sizes."""
    return check | {"participants": [each | {"arm": ""} for each in check["participants"]]}


def _simulation_for(access: Access, part: dict[str, Any]) -> dict[str, Any]:
    if part["simulation_is_for_statisticians"] and not sees_all(access):
        return {"why_not": FOR_STATISTICIANS}
    if access.randomizes or not access.may(Permission.TRY_DESIGNS):
        return {"why_not": NOT_FOR_RANDOMIZERS}
    return dict(part["simulation"])


def readiness(project: Project) -> Readiness:
    """A report is not needed to go live, and one that is out of date is not signed."""
    if (report := latest(project)) is None:
        return Readiness([], {HEADING: ["None has been made. A designer or statistician can make one under Design."]})
    if not is_unaltered(report):
        return Readiness([f"{report.title} {ALTERED}. Run Verify, and find out why."], {})
    if not is_current(report):
        said = f"{report.title} is out of date, and is not signed: the set-up, test list or draw has changed since."
        return Readiness([], {HEADING: [said, "A designer or statistician can make a new one under Design."]})
    said = f"{report.title} was made for this set-up by {report.content['made_by']}."
    return Readiness([], {HEADING: [said, *findings(report)]}, [Evidence(report.title, url_of(report), report.sha256)])


def archive_files(access: Access) -> Iterator[tuple[str, bytes]]:
    return ((each.file_name, each.text.encode()) for each in access.project.acceptance_reports.order_by("number"))


class ReportVerifier:
    """The part of `verify` that compares each report with its hash."""

    def __init__(self, project: Project, history: History) -> None:
        self._project, self._audited = project, dict[int, str]()

    def see(self, entry: AuditEntry, changes: tuple[RecordValues, RecordValues] | None) -> None:
        if entry.kind == Kind.ACCEPTANCE_REPORTED:
            self._audited[entry.details["report"]] = entry.details["sha256"]

    def catch_up(self) -> None:
        """It puts nothing off."""

    def finish(self) -> str:
        stored = {each.number: each.sha256 for each in self._project.acceptance_reports.all()}
        for number in sorted(stored.keys() | self._audited.keys()):
            if stored.get(number) != self._audited.get(number):
                raise Mismatch(f"Acceptance report {number} is missing, or is not what the audit trail says.")
        return f"Acceptance reports: {len(stored):,}, each as it was made." if stored else ""
