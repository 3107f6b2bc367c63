"""Emails data managers when a trouble has lasted."""

from datetime import timedelta

from django.db.models import OuterRef, QuerySet, Subquery
from django.urls import reverse
from django.utils import timezone

from randomization.connector.guard import obstacles
from randomization.models import RedcapConnection, RedcapRecord
from trials import mail
from trials.database import writing
from trials.models import Project
from trials.roles import Role

PATIENCE, AGAIN_AFTER = timedelta(hours=1), timedelta(days=1)


def troubles(project: Project, connection: RedcapConnection) -> list[str]:
    """Those of the connection as a whole, in words that quote nothing."""
    found = {
        "REDCap cannot be read.": connection.error,
        "Nobody can be randomized.": obstacles(project, connection),
        "REDCap's dictionary differs from the one here.": connection.open_differences,
    }
    return [trouble for trouble, holds in found.items() if holds]


def remind(project: Project, connection: RedcapConnection) -> None:
    """After an hour, then daily; and hourly at most, if further troubles have lasted an hour."""
    now, general = timezone.now(), troubles(project, connection)
    if bool(general) != bool(connection.trouble_since):
        connection.change(trouble_since=now if general else None)
    last, an_hour_ago = connection.reminded_at, now - PATIENCE
    if project.is_locked or (last and last > an_hour_ago):
        return
    records = project.run.redcap_records.filter(trouble_since__lte=an_hour_ago)
    beginnings = list(records.order_by("-trouble_since").values_list("trouble_since", flat=True)[:1])
    if connection.trouble_since and connection.trouble_since <= an_hour_ago:
        beginnings.append(connection.trouble_since)
    else:
        general = []
    # A letter tells of each trouble that has lasted an hour by then, and that does for a day.
    told_up_to = last - PATIENCE if last and last > now - AGAIN_AFTER else None
    if any(began and (told_up_to is None or began > told_up_to) for began in beginnings):
        letters = _letters(project, general, records)
        with writing(project) as locked:
            mail.write(locked, letters, reverse("redcap", args=[project.slug]))
            connection.change(reminded_at=now)


def _letters(project: Project, general: list[str], records: QuerySet[RedcapRecord]) -> dict[str, tuple[str, list[str]]]:
    """By address. Each data manager is told of the records at their own sites."""
    site = Subquery(project.run.records.filter(name=OuterRef("name")).values("site"))
    sites, letters = list(records.annotate(site=site).values_list("site", flat=True)), {}
    for address, theirs in mail.audience(project, [Role.DATA_MANAGER]).items():
        lines = list(general)
        if count := sum(theirs is None or each in theirs for each in sites):
            lines.append(f"Records that wait for a write or for a decision, or differ: {count:,}.")
        if lines:
            letters[address] = ("REDCap needs attention", ["This has been so for an hour or more:", *lines])
    return letters
