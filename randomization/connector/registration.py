"""What the connector adds to data capture."""

from functools import partial
from typing import Any

from django.db import transaction

from randomization.connector import checking, connecting, fitting
from randomization.connector.pages import status, systems
from randomization.connector.plan import FieldPlan
from randomization.connector.proof import ConnectionProof
from randomization.models import RedcapConnection, RedcapToken
from trials.extensions import Page, Readiness, configuration_changed, registry, run_opened
from trials.models import Project


def register() -> None:
    registry.urlconfs.append("randomization.connector.pages.urls")
    registry.site_urlconfs.append("randomization.connector.pages.site_urls")
    registry.chores.append("randomization.connector.worker.serve_for_ever")
    registry.pages.append(Page("REDCap", "redcap", status.READERS, 42, status.is_connected))
    registry.alerts.append(status.alert)
    registry.setup_steps.append(status.setup_steps)
    registry.api_links.append(systems.link)
    registry.before_go_live_checks.append(connecting.check_production)
    registry.go_live_checks.append(_readiness)
    registry.restore_steps.append(_restore_steps)
    registry.left_out_of_backups.append(RedcapToken._meta.db_table)
    registry.copied_references = lambda project: FieldPlan.of(project).copied
    registry.verifiers.append(ConnectionProof)
    run_opened.connect(_begin_watching)
    configuration_changed.connect(_begin_watching)


def _begin_watching(project: Project, actor: str, **_: Any) -> None:
    if project.kept_in_redcap and actor != checking.ACTOR:
        transaction.on_commit(partial(connecting.begin_watching, project), robust=True)


def _readiness(project: Project) -> Readiness:
    if not project.kept_in_redcap:
        return Readiness([], {})
    connection = RedcapConnection.objects.get(project=project)
    lines = [
        f"It serves {connection}, at {connection.url}",
        "Records that are complete there already are listed for a person to decide, and not randomized.",
    ]
    return Readiness([] if connection.in_production else [fitting.NOT_IN_PRODUCTION], {"REDCap": lines})


def _restore_steps(project: Project) -> list[str]:
    if not project.kept_in_redcap:
        return []
    return [
        "A superuser connects REDCap again, as a backup holds no token; never do that when rehearsing a restore. "
        "The records then come back by themselves, and the REDCap page lists those whose result is missing here."
    ]
