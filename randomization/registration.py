"""Everything that the module adds to data capture."""

from dataclasses import replace

from randomization import audit, demo, receivers  # noqa: F401 (importing receivers connects them)
from randomization.allocation import participants
from randomization.allocation.exports import export_allocations, export_diagnostics
from randomization.allocation.method import METHODS
from randomization.allocation.pages import api, fields, saving, state
from randomization.allocation.replay import Replay
from randomization.allocation.replayed_references import replayed_references, used_until
from randomization.clusters.method import Clusters
from randomization.conduct import archive, manual, restores
from randomization.conduct.pages import timeline
from randomization.connector import registration as connector
from randomization.design import amendments
from randomization.design.pages import design
from randomization.design.project_file import DesignSection, NamedDesignsSection
from randomization.design.secrecy import RandomizationGuard
from randomization.kits import accountability
from randomization.kits.pages import kits
from randomization.kits.pages.api import dispense_visit
from randomization.kits.stock import export_kits
from randomization.lists.method import Lists
from randomization.minimization.method import Minimization
from randomization.models import names_of, version_shown
from randomization.simple.method import Simple
from randomization.validation.acceptance import reports as acceptance
from trials.access import Access
from trials.actions.capture.exports import export_audit
from trials.audit import secrecy
from trials.extensions import Download, JobKind, Page, registry
from trials.roles import Permission


def _job_kinds() -> list[JobKind]:
    from randomization import tasks  # NumPy would double the start-up time of every command.

    return tasks.KINDS


def _has_design(access: Access) -> bool:
    return version_shown(access) is not None


def register() -> None:
    for method in (Minimization(), Lists(), Clusters(), Simple()):
        METHODS[method.name] = method
        method.register()
    connector.register()
    registry.allocation_fields.append(fields.RandomizationFields())
    registry.record_states.append(state.RandomizationState())
    registry.save_effects.append(saving.save_effect)
    registry.sections["randomization"] = DesignSection()
    registry.sections["randomizations"] = NamedDesignsSection()
    registry.randomizations = names_of
    registry.api_actions["randomize"] = api.randomize_record
    registry.api_actions["dispense"] = dispense_visit
    registry.verifiers += [Replay, acceptance.ReportVerifier]
    registry.audit_kinds.update({str(kind): audit.with_name(words) for kind, words in audit.KINDS.items()})
    registry.timeline_events |= timeline.EVENTS
    secrecy.guards.append(RandomizationGuard())
    registry.setup_steps.append(design.setup_steps)
    registry.demos.append(demo.create)
    registry.job_sources.append(_job_kinds)
    registry.proposal_kinds |= {
        audit.AMENDMENT: amendments.PROPOSAL,
        audit.MANUAL: manual.PROPOSAL,
    }
    registry.go_live_checks += [amendments.readiness, acceptance.readiness]
    registry.restore_steps.append(restores.steps)
    registry.archive_parts += [archive.archive_files, acceptance.archive_files]
    registry.replayed_references, registry.used_until = replayed_references, used_until
    registry.alerts.append(kits.low_stock_alert)
    registry.urlconfs += ["randomization.urls", "randomization.planning.pages.urls"]
    registry.urlconfs.append("randomization.validation.acceptance.pages.urls")
    registry.site_urlconfs.append("randomization.validation.pages.urls")
    pages = [
        Page("Allocations", "allocations", [Permission.LIST_ALLOCATIONS], 20, finds_participants=True),
        Page("Kits", "kits", [Permission.MANAGE_KITS], 22, kits.has_kits),
        Page("Accountability", "accountability", accountability.READERS, 23, kits.gives_kits),
        Page("Reports", "reports", [Permission.READ_REPORTS], 25, _has_design),
        Page("Randomize a batch", "batch", [Permission.RANDOMIZE_BATCH], 45),
        Page("Design", "design", [Permission.READ_DESIGN], 70),
        Page("Planning", "planning", [Permission.TRY_DESIGNS], 72),
    ]
    registry.pages += [replace(page, per_randomization=True) for page in pages]
    downloads = [
        Download(
            "kits",
            "Kits",
            "Each kit, with its arm, lot, expiry, place and participant.",
            Permission.MANAGE_KITS,
            export_kits,
            unblinded=True,
            applies=kits.has_kits,
        ),
        Download(
            "allocations",
            "Allocations",
            "Who was randomized, when, and on which values.",
            Permission.EXPORT_RECORDS,
            export_allocations,
        ),
        Download(
            "allocations-unblinded",
            "Allocations, unblinded",
            "Each allocation with its real arm, and its diagnostics as JSON.",
            Permission.SEE_CONCEALED,
            export_allocations,
            unblinded=True,
        ),
        Download(
            "diagnostics",
            "Diagnostics",
            "The totals, ranking and random numbers behind each allocation, with its real arm.",
            Permission.SEE_CONCEALED,
            export_diagnostics,
            unblinded=True,
        ),
    ]
    registry.downloads += [replace(each, per_randomization=True) for each in downloads]
    registry.downloads += [
        Download(
            "participants",
            "Participants",
            "A row for each participant, with all their allocations.",
            Permission.EXPORT_RECORDS,
            participants.export_participants,
            applies=participants.is_worth_offering,
        ),
        Download(
            "participants-unblinded",
            "Participants, unblinded",
            "A row for each participant, with all their real arms and the comparisons that they belong to.",
            Permission.SEE_CONCEALED,
            participants.export_participants,
            unblinded=True,
            applies=participants.is_worth_offering,
        ),
        Download(
            "audit-unblinded",
            "Audit trail, unblinded",
            "Every entry, with the reasons that blinded people cannot read.",
            Permission.SEE_CONCEALED,
            export_audit,
            unblinded=True,
        ),
    ]
