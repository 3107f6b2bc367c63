"""REDCap's Data Entry Trigger. It has no authentication and no values, so it only says which record to read."""

import secrets
from collections.abc import Mapping

from django.core.exceptions import PermissionDenied
from django.db import transaction
from django.urls import reverse
from django.utils import timezone

from randomization.connector.structure import one_line
from randomization.models import RedcapConnection
from trials.actions.capture.records import name_problem
from trials.dictionary.schema import join_reference
from trials.errors import Refusal

# Past this, a trigger is dropped and its record is left to the next poll.
MOST_WAITING = 5_000


def trigger_path(connection: RedcapConnection) -> str:
    return reverse("redcap_trigger", args=[connection.project.slug, connection.trigger_secret])


def connection_for(slug: str, secret: str) -> RedcapConnection | None:
    connected = RedcapConnection.objects.filter(project__slug=slug, project__kept_in_redcap=True)
    connection = connected.select_related("project").first()
    is_right = connection and secrets.compare_digest(secret.encode(), connection.trigger_secret.encode())
    return connection if is_right else None


def receive(connection: RedcapConnection, posted: Mapping[str, str]) -> None:
    if posted.get("project_id") != connection.redcap_id:
        raise PermissionDenied("This address belongs to another REDCap project. A copy of a project keeps its trigger.")
    name = posted.get("record", "")
    if problem := name_problem(name):
        raise Refusal(problem)
    form = one_line(join_reference(posted.get("redcap_event_name", ""), posted.get("instrument", "")), 201)
    with transaction.atomic():
        connection.change(last_trigger_at=timezone.now())
        triggers = connection.hints.filter(is_trigger=True)
        if not connection.project.is_locked and triggers.count() < MOST_WAITING:
            username = one_line(posted.get("username", ""), 150)
            connection.hints.create(name=name, is_trigger=True, username=username, form=form)
