"""Whoever has downloaded a live schedule knows the arms to come, even after giving up the statistician's role."""

import re
from collections.abc import Collection

from randomization.lists.stock import is_replaced, schedule_in_force
from randomization.models import Randomization
from trials.audit.kinds import Kind
from trials.models import AuditEntry, Project

# As the trail words a download of a generated file. The workbook holds no arms, and its entry has no dot.
_DOWNLOAD = re.compile(r"\w+\.\w+ of live schedule (\d+)")


def reasons_not_to_randomize(project: Project, usernames: Collection[str]) -> list[str]:
    live = project.schedules.filter(live=True).exclude(seeds_fingerprint="").defer("summary_json")
    schedules = {each.number: each for each in live}
    if not schedules or project.codes_released:
        return []
    downloads = AuditEntry.objects.filter(chain=project.pk, kind=Kind.EXPORTED, actor__in=usernames)
    read = {(each.actor, int(found[1])) for each in downloads if (found := _DOWNLOAD.match(each.details["what"]))}
    return [
        f"{name} has downloaded live schedule {number} and so knows the arms to come. They cannot hold a role that "
        "randomizes, unless a new live schedule replaces it."
        for name, number in sorted(read)
        if (schedule := schedules.get(number))
        and not is_replaced(schedule, schedule_in_force(Randomization(project, schedule.randomization)))
    ]
