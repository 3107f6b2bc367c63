"""The email that tells of new allocations."""

from collections.abc import Sequence
from typing import NamedTuple

from randomization.models import Randomization
from trials import mail
from trials.models import Record
from trials.roles import Role

_TOLD = (Role.INVESTIGATOR, Role.PHARMACIST, Role.DATA_MANAGER)


class News(NamedTuple):
    record: Record
    number: int
    site: str
    kit: str


def tell_of_allocations(randomization: Randomization, actor: str, news: Sequence[News]) -> None:
    """One letter to each person, about those at their own sites. Whoever randomized is told too."""
    project = randomization.project
    audience = mail.audience(project, _TOLD, also=actor) if news else {}
    site_ids = dict(project.sites.values_list("code", "pk")) if any(audience.values()) else {}
    letters = {}
    for address, sites in audience.items():
        if theirs := [each for each in news if sites is None or site_ids.get(each.site) in sites]:
            who = f"participant {theirs[0].record}" if len(theirs) == 1 else f"{len(theirs)} participants"
            letters[address] = (
                randomization.titled(f"{who} randomized"),
                [f"Randomized by {actor}:", *map(_line, theirs)],
            )
    mail.write(project, letters)


def _line(news: News) -> str:
    parts = [f"Participant {news.record}", f"number {news.number}", news.site, news.kit and f"kit {news.kit}"]
    return ", ".join(filter(None, parts))
