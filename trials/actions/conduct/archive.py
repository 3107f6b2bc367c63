"""The archive of a trial whose codes are released. It holds nothing that an erasure removes."""

import hashlib
import io
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import replace

from django.template.loader import render_to_string
from django.utils import timezone

from trials.access import EVERYWHERE, Access
from trials.actions import jobs
from trials.actions.capture.exports import export_records
from trials.actions.conduct.archived_trail import COLUMNS, archived_trail
from trials.actions.conduct.verify import verify
from trials.actions.set_up.project_file import export_project
from trials.audit import chain
from trials.audit.kinds import Kind
from trials.audit.refusals import note_refusal
from trials.canonical import iso_time
from trials.dictionary.layout import Selection
from trials.errors import Refusal
from trials.extensions import JobKind, registry
from trials.jobs.attempt import Attempt
from trials.models import Job
from trials.roles import Permission
from trials.tables import csv_text

FILE = "archive.zip"


def start_archive(access: Access) -> Job:
    require_released(access)
    return jobs.start(access, JOB, "Archive the trial", {})


def archive_as_job(attempt: Attempt) -> None:
    attempt.report(0.1, "Verifying the trial and writing its files")
    content, hashes = make_archive(attempt.access)
    with attempt.open_file(FILE) as file:
        file.write(content)
    with attempt.last_step():
        attempt.result = hashes


def make_archive(access: Access) -> tuple[bytes, dict[str, str]]:
    """Return the zip file, and a dictionary of its SHA-256 and the latest hash of its audit trail."""
    require_released(access)
    project = access.project
    # Nothing is concealed any more from whoever may have the archive.
    access = replace(access, grants=dict.fromkeys(Permission, EVERYWHERE))
    if mismatch := verify(access).mismatch:
        raise Refusal("The trial does not verify, so no archive was made.", [mismatch])
    files = {name: text.encode() for name, text in export_project(project, access.actor).items()}
    files["records.csv"] = as_csv(*export_records(access, Selection(identifiers=False, decimal_mark=".")))
    files |= {name: content for part in registry.archive_parts for name, content in part(access)}
    # Last, so that it records the exports above.
    trail = archived_trail(access)
    files["audit.csv"], head = as_csv(COLUMNS, trail), str(trail[-1][-1])
    about = {"project": project, "made_at": iso_time(timezone.now()), "by": access.actor, "head": head}
    about["named"] = registry.randomizations(project)[1:]
    files["README.txt"] = render_to_string("trials/archive_readme.txt", about).encode()
    sums = "".join(f"{hashlib.sha256(content).hexdigest()}  {name}\n" for name, content in sorted(files.items()))
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in sorted((files | {"SHA256SUMS": sums.encode()}).items()):
            archive.writestr(name, content)
    hashes = {"sha256": hashlib.sha256(stream.getvalue()).hexdigest(), "head": head}
    chain.note(project, access.actor, chain.AuditEvent(Kind.ARCHIVED, hashes))
    return stream.getvalue(), hashes


def as_csv(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    return csv_text(headers, rows).encode()


def require_released(access: Access) -> None:
    access.require_at(Permission.READ_ARCHIVE, None)
    if not access.project.codes_released:
        note_refusal(access, "the archive, before the codes were released")
        raise Refusal("An archive holds every arm, so it is made only once the trial is locked and its codes released.")


JOB = JobKind("archive", archive_as_job, Permission.READ_ARCHIVE, "trials/_archived.html", shared=True)
