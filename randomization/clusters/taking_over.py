"""Allocations that are imported must have their site's arm, as a manual one must."""

from collections.abc import Sequence

from randomization.allocation.taking_over import ImportedAllocation, TakingOver
from randomization.clusters.server import drawn_sites, wedge_arm
from randomization.clusters.settings import arm_codes, wedge_steps
from randomization.clusters.timetable import timetable_of
from trials.tables import header_key


class ClusterTakingOver(TakingOver):
    def find_places(self, entries: Sequence[ImportedAllocation]) -> None:
        super().find_places(entries)
        if wedge_steps(self._design):
            self._check_steps(entries)
        else:
            self._check_arms(entries)

    def _check_arms(self, entries: Sequence[ImportedAllocation]) -> None:
        """A site that was not drawn here has the arm of its first participant."""
        codes, stored = arm_codes(self._design), self._randomization.allocations.values_list("site_code", "arm")
        arms = {header_key(site): arm for site, arm in stored.order_by("-number")}
        arms |= {site: codes[cluster.arm] for site, cluster in drawn_sites(self._randomization).items()}
        for each in entries:
            if each.values.site and each.arm != arms.setdefault(header_key(each.values.site), each.arm):
                self._problems.append(
                    f"Row {each.clues.row}, column {self._design.field}: it is not the arm of the site "
                    f"{each.values.site}. Check the arm, and give the site at which they were randomized."
                )

    def _check_steps(self, entries: Sequence[ImportedAllocation]) -> None:
        sites, timetable = drawn_sites(self._randomization), timetable_of(self._randomization)
        advice = "Check its time and the file's time zone." if timetable else "Set the steps' dates first."
        for each in entries:
            moment = each.clues.moment.earliest if each.clues.moment else self._now
            if each.arm != wedge_arm(self._design, sites.get(header_key(each.values.site)), timetable, moment):
                self._problems.append(
                    f"Row {each.clues.row}, column {self._design.field}: it is not the arm that this participant's "
                    f"site was on at that time. {advice}"
                )
