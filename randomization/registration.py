"""Everything that the module adds to data capture."""

from randomization import audit, demo, receivers  # noqa: F401 (importing receivers connects them)
from randomization.allocation.exports import export_allocations, export_clusters, export_diagnostics
from randomization.allocation.pages import api, fields
from randomization.allocation.replay import Replay
from randomization.conduct import archive, manual, restores
from randomization.design import amendments
from randomization.design.pages import design
from randomization.design.project_file import DesignSection
from randomization.design.secrecy import RandomizationGuard
from randomization.kits.pages import kits
from randomization.kits.stock import export_kits
from randomization.lists import list_amendments
from randomization.lists.pages import navigation
from trials.actions.capture.exports import export_audit
from trials.audit import refusals, secrecy
from trials.extensions import Download, JobKind, Page, registry
from trials.roles import Permission


def _job_kinds() -> dict[str, JobKind]:
    from randomization import tasks  # NumPy would double the start-up time of every command.

    return tasks.KINDS


def register() -> None:
    registry.allocation_fields.append(fields.RandomizationFields())
    registry.record_states.append(fields.RandomizationState())
    registry.sections["randomization"] = DesignSection()
    registry.api_actions["randomize"] = api.randomize_record
    registry.verifiers.append(Replay)
    registry.audit_kinds.update({str(kind): words for kind, words in audit.KINDS.items()})
    registry.audit_kinds.update(refusals.AUDIT_KINDS)
    secrecy.guards.append(RandomizationGuard())
    registry.setup_steps.append(design.setup_step)
    registry.demos.append(demo.create)
    registry.job_sources.append(_job_kinds)
    registry.proposal_kinds |= {
        audit.AMENDMENT: amendments.PROPOSAL,
        audit.MANUAL: manual.PROPOSAL,
        audit.LIST_AMENDMENT: list_amendments.PROPOSAL,
    }
    registry.go_live_checks.append(amendments.readiness)
    registry.restore_steps.append(restores.steps)
    registry.archive_parts.append(archive.archive_files)
    registry.alerts += [navigation.list_alert, kits.low_stock_alert]
    registry.urlconfs += ["randomization.urls", "randomization.conduct.pages.urls"]
    registry.pages += [
        Page("Allocations", "allocations", [Permission.LIST_ALLOCATIONS], 20),
        Page("Kits", "kits", [Permission.MANAGE_KITS], 22, kits.has_kits),
        Page("Reports", "reports", [Permission.READ_REPORTS], 25, navigation.has_design),
        Page("Schedules", "schedules", [Permission.MANAGE_SCHEDULES], 30, navigation.plans_schedules),
        Page("Clusters", "clusters", [Permission.DRAW_CLUSTERS], 32, navigation.draws_clusters),
        Page("Lists", "lists", [Permission.SEE_CONCEALED], 35, navigation.uses_lists),
        Page("Give a seed", "seeds", list(Permission), 80, lambda access: bool(navigation.wanting_seeds(access))),
        Page("Randomize a batch", "batch", [Permission.RANDOMIZE_BATCH], 45),
        Page("Design", "design", [Permission.READ_DESIGN], 70),
    ]
    registry.downloads += [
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
            "clusters",
            "Clusters",
            "Each drawn cluster, with its block, its arm and its covariates.",
            Permission.SEE_CONCEALED,
            export_clusters,
            unblinded=True,
            applies=navigation.draws_clusters,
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
            "audit-unblinded",
            "Audit trail, unblinded",
            "Every entry, with the reasons that blinded people cannot read.",
            Permission.SEE_CONCEALED,
            export_audit,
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
