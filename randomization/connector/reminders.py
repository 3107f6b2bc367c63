"""Emails data managers when a trouble has lasted."""

from datetime import timedelta

from django.db.models import OuterRef, Subquery
from django.urls import reverse
from django.utils import timezone

from randomization.connector.guard import obstacles
from randomization.models import RedcapConnection
from trials import mail
from trials.database import writing
from trials.models import Project
from trials.roles import Role

PATIENCE, AGAIN_AFTER = timedelta(hours=1), timedelta(days=1)


def troubles(project: Project, connection: RedcapConnection) -> list[str]:
    """Those of the connection as a whole, in words that quote nothing."""
    found = ["REDCap cannot be read."] if connection.error else []
    found += ["Nobody can be randomized."] if obstacles(project, connection) else []
    return [*found, "REDCap's dictionary differs from the one here."] if connection.open_differences else found


def remind(project: Project, connection: RedcapConnection) -> None:
    """After an hour, then daily; and hourly at most, if further troubles have lasted an hour."""
    now, general = timezone.now(), troubles(project, connection)
    if bool(general) != bool(connection.trouble_since):
        connection.change(trouble_since=now if general else None)
    last, lasting = connection.reminded_at, now - PATIENCE
    if project.is_locked or (last and last > lasting):
        return
    general = general if connection.trouble_since and connection.trouble_since <= lasting else []
    site = Subquery(project.run.records.filter(name=OuterRef("name")).values("site"))
    records = project.run.redcap_records.filter(trouble_since__lte=lasting)
    has_news = last is None or last <= now - AGAIN_AFTER or records.filter(trouble_since__gt=last - PATIENCE).exists()
    if general and last and connection.trouble_since and connection.trouble_since > last - PATIENCE:
        has_news = True
    if not (has_news and (general or records.exists())):
        return
    sites = list(records.annotate(site=site).values_list("site", flat=True))
    letters = {}
    for address, theirs in mail.audience(project, [Role.DATA_MANAGER]).items():
        count = sum(theirs is None or each in theirs for each in sites)
        lines = [
            *general,
            *([f"Records that wait for a write or for a decision, or differ: {count:,}."] if count else []),
        ]
        if lines:
            letters[address] = ("REDCap needs attention", ["This has been so for an hour or more:", *lines])
    with writing(project) as locked:
        mail.write(locked, letters, reverse("redcap", args=[project.slug]))
        connection.change(reminded_at=now)
