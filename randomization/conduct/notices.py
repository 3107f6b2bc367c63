"""The email that tells of new allocations."""

from collections.abc import Sequence
from typing import NamedTuple

from randomization.models import Randomization
from trials import mail
from trials.models import Project, Record
from trials.roles import Role

_TOLD = (Role.INVESTIGATOR, Role.PHARMACIST, Role.DATA_MANAGER)


class News(NamedTuple):
    record: Record
    number: int
    site: str
    kit: str
    randomization: str


def tell_of_allocations(project: Project, actor: str, news: Sequence[News]) -> None:
    """One letter to each person, about those at their own sites. Whoever randomized is told too."""
    audience = mail.audience(project, _TOLD, also=actor) if news else {}
    site_ids = dict(project.sites.values_list("code", "pk")) if any(audience.values()) else {}
    letters = {}
    for address, sites in audience.items():
        if theirs := [each for each in news if sites is None or site_ids.get(each.site) in sites]:
            letters[address] = _letter(project, actor, theirs)
    mail.write(project, letters)


def _letter(project: Project, actor: str, news: Sequence[News]) -> tuple[str, list[str]]:
    participants, names = {each.record.pk for each in news}, list(dict.fromkeys(each.randomization for each in news))
    who = f"participant {news[0].record}" if len(participants) == 1 else f"{len(participants)} participants"
    if len(names) == 1:
        subject, lines = Randomization(project, names[0]).titled(f"{who} randomized"), list(map(_line, news))
    else:
        subject = f"{who} randomized ({', '.join(names)})"
        lines = [f"{_line(each)} ({each.randomization})" for each in news]
    return subject, [f"Randomized by {actor}:", *lines]


def _line(news: News) -> str:
    parts = [f"Participant {news.record}", f"number {news.number}", news.site, news.kit and f"kit {news.kit}"]
    return ", ".join(filter(None, parts))
