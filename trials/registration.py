"""Data capture's own pages, downloads and audit wording, in the same registry as any module's."""

from trials.actions import jobs
from trials.actions.capture.exports import export_audit, export_records
from trials.actions.conduct import archive, life_cycle
from trials.actions.conduct.verify import verify_as_job
from trials.actions.importing.import_records import import_as_job
from trials.actions.people import grants
from trials.actions.set_up import guards, relabeling  # noqa: F401 (importing guards connects its receivers)
from trials.audit import sign_ins, wording  # noqa: F401 (importing sign_ins connects its receivers)
from trials.extensions import Download, JobKind, Page, registry
from trials.roles import Permission
from trials.views import alerts

_JOB_KINDS = {
    "import_records": JobKind(import_as_job, Permission.IMPORT_RECORDS, "trials/_import_report.html"),
    "import_allocations": JobKind(import_as_job, Permission.IMPORT_ARMS, "trials/_import_report.html"),
    "verify": JobKind(verify_as_job, Permission.READ_AUDIT, "trials/_verdict.html"),
    archive.JOB: JobKind(archive.archive_as_job, Permission.READ_ARCHIVE, "trials/_archived.html", shared=True),
}


def register() -> None:
    registry.audit_kinds.update({str(kind): words for kind, words in wording.KINDS.items()})
    registry.job_sources.append(lambda: _JOB_KINDS)
    registry.proposal_kinds |= life_cycle.PROPOSALS | grants.PROPOSALS | relabeling.PROPOSALS
    registry.alerts += [alerts.restored, alerts.awaiting_approval]
    registry.pages += [
        Page("Records", "records", [Permission.READ_RECORDS], 10),
        Page("Import", "import_records", [Permission.IMPORT_RECORDS, Permission.IMPORT_ARMS], 40),
        Page("Downloads", "downloads", [Permission.EXPORT_RECORDS, Permission.READ_AUDIT], 50),
        Page("Audit trail", "audit", [Permission.READ_AUDIT], 60),
        Page("Status", "status", [Permission.GOVERN], 75),
        Page("Jobs", "jobs", list(Permission), 90, lambda access: jobs.visible(access).exists()),
    ]
    registry.downloads += [
        Download(
            "records",
            "Records",
            "Every value, in REDCap's raw layout.",
            Permission.EXPORT_RECORDS,
            export_records,
        ),
        Download(
            "records-unblinded",
            "Records, unblinded",
            "Every value, with the real arms and their diagnostics.",
            Permission.SEE_CONCEALED,
            export_records,
            unblinded=True,
        ),
        Download("audit", "Audit trail", "Every entry, with its hash.", Permission.READ_AUDIT, export_audit),
    ]
