"""Allocations that are imported into a wedge must fit its steps, as a manual one must."""

from collections.abc import Sequence

from randomization.allocation.import_allocations import ImportedAllocation, TakingOver
from randomization.clusters.server import drawn_sites, wedge_arm
from randomization.clusters.settings import wedge_steps
from randomization.clusters.timetable import timetable_of
from trials.tables import header_key


class ClusterTakingOver(TakingOver):
    def find_places(self, entries: Sequence[ImportedAllocation]) -> None:
        super().find_places(entries)
        if not wedge_steps(self._design):
            return
        sites, timetable = drawn_sites(self._randomization), timetable_of(self._randomization)
        advice = "Check its time and the file's time zone." if timetable else "Set the steps' dates first."
        for each in entries:
            moment = each.clues.moment.earliest if each.clues.moment else self._now
            if each.arm != wedge_arm(self._design, sites.get(header_key(each.values.site)), timetable, moment):
                self._problems.append(
                    f"Row {each.clues.row}, column {self._design.field}: it is not the arm that this participant's "
                    f"site was on at that time. {advice}"
                )
