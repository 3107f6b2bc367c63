"""Data capture's own pages, downloads and audit wording, in the same registry as any module's."""

from functools import partial

from trials.actions import jobs
from trials.actions.capture.exports import export_audit, export_dictionary, export_records
from trials.actions.conduct import archive, life_cycle
from trials.actions.conduct.verify import VERIFY_JOB
from trials.actions.importing.import_records import ALLOCATIONS_JOB, RECORDS_JOB
from trials.actions.people import grants, tokens
from trials.actions.set_up import guards, relabeling  # noqa: F401 (importing guards connects its receivers)
from trials.audit import sign_ins, timeline, wording  # noqa: F401 (importing sign_ins connects its receivers)
from trials.dictionary.layout import Selection
from trials.extensions import Download, Page, registry
from trials.roles import Permission
from trials.views import alerts


def register() -> None:
    registry.audit_kinds.update({str(kind): words for kind, words in wording.KINDS.items()})
    registry.timeline_events |= timeline.EVENTS
    registry.audit_kinds.update(tokens.AUDIT_KINDS)
    registry.job_sources.append(lambda: [RECORDS_JOB, ALLOCATIONS_JOB, VERIFY_JOB, archive.JOB])
    registry.proposal_kinds |= life_cycle.PROPOSALS | grants.PROPOSALS | relabeling.PROPOSALS
    registry.alerts += [alerts.restored, alerts.awaiting_approval]
    registry.pages += [
        Page("Records", "records", [Permission.READ_RECORDS], 10, finds_participants=True),
        Page("Import", "import_records", [Permission.IMPORT_RECORDS, Permission.IMPORT_ARMS], 40),
        Page("Downloads", "downloads", [Permission.EXPORT_RECORDS, Permission.READ_AUDIT], 50),
        Page("Audit trail", "audit", [Permission.READ_AUDIT], 60),
        Page("Status", "status", [Permission.GOVERN], 75),
        # Site staff may hold a token too, but seldom do: they reach this page from the API's own.
        Page("API", "tokens", [Permission.EXPORT_RECORDS, Permission.IMPORT_RECORDS], 85),
        Page("Jobs", "jobs", list(Permission), 90, lambda access: jobs.visible(access).exists()),
    ]
    raw_records = partial(export_records, wanted=Selection(withdrawals=True))
    registry.downloads += [
        Download(
            "records",
            "Records",
            "Every value, in REDCap's raw layout.",
            Permission.EXPORT_RECORDS,
            raw_records,
        ),
        Download(
            "records-unblinded",
            "Records, unblinded",
            "Every value, with the real arms and their diagnostics.",
            Permission.SEE_CONCEALED,
            raw_records,
            unblinded=True,
        ),
        _records("labels", "with labels", "Questions and answers in words, in place of names and codes.", labels=True),
        _records("no-identifiers", "without identifiers", "Less the fields marked as identifiers.", identifiers=False),
        _records(
            "labels-no-identifiers",
            "with labels and without identifiers",
            "In words, less the fields marked as identifiers.",
            labels=True,
            identifiers=False,
        ),
        Download(
            "dictionary",
            "Data dictionary",
            "Every field, as REDCap takes it.",
            Permission.EXPORT_RECORDS,
            export_dictionary,
        ),
        Download("audit", "Audit trail", "Every entry, with its hash.", Permission.READ_AUDIT, export_audit),
    ]


def _records(name: str, how: str, description: str, *, labels: bool = False, identifiers: bool = True) -> Download:
    wanted = Selection(labels=labels, label_headers=labels, identifiers=identifiers, withdrawals=True)
    table = partial(export_records, wanted=wanted, what=f"records, {how}")
    return Download(f"records-{name}", f"Records, {how}", description, Permission.EXPORT_RECORDS, table)
