"""What minimization adds to an import of allocations that were made elsewhere."""

from collections.abc import Sequence

from randomization.allocation.import_order import IMPORTED_PREFIX
from randomization.allocation.taking_over import ImportedAllocation, TakingOver
from randomization.minimization.virtual_arms import named_in

_NOT_COUNTED = "With the ratio preserved, minimization does not count these allocations, so balancing starts afresh."


class TakingOverTotals(TakingOver):
    def find_places(self, entries: Sequence[ImportedAllocation]) -> None:
        super().find_places(entries)
        if not self._design.settings.preserve_ratio:
            return
        draft = self._randomization.draft()
        if draft and draft.stated.get("preserve_ratio"):
            self._notes.append(_NOT_COUNTED)
        else:
            self._problems.append(
                f"{_NOT_COUNTED} To go on balancing against them, first put a design in force that does not preserve "
                "it (preserve_ratio = false). To start afresh, choose to preserve it (preserve_ratio = true)."
            )

    def stored_diagnostics(self, text: str) -> str:
        """A virtual arm from another trial's export must not pass for one that was drawn here."""
        return IMPORTED_PREFIX + text if named_in(text) else text
