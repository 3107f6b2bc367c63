"""Proves from the audit trail that a factorial was never half made, and that no randomization came before its turn."""

from randomization.audit import Kind
from randomization.design.relations import comes_after, made_together
from randomization.design.spec import DesignSpec
from randomization.design.stored import spec_from_json
from randomization.models import Allocation, name_in
from trials.audit.identifiers import ERASED
from trials.canonical import canonical_json
from trials.errors import Mismatch
from trials.extensions import History
from trials.logic import parse
from trials.models import AuditEntry

_Key = tuple[int, str, str]
"""A run, a record and a randomization."""


class RelationReplay:
    def __init__(self, history: History) -> None:
        self._history = history
        self._designs: dict[str, DesignSpec] = {}
        self._relations: dict[str, tuple[str, list[str]]] = {}
        """By name, under those designs: what it comes after, and all that is made together with it."""
        self._made: set[_Key] = set()
        self._owed: dict[_Key, tuple[str, str]] = {}
        """The further ones that must follow a lead's allocation, with its source and time."""

    def is_owed(self, entry: AuditEntry) -> bool:
        """Whether the allocation follows its lead's, whose approval then covers it."""
        return (entry.run, entry.record, name_in(entry.details)) in self._owed

    def see(self, entry: AuditEntry, name: str) -> None:
        """Call it once the entry's own randomization, `name`, has judged it."""
        if entry.kind == Kind.RANDOMIZED:
            self._check_allocation(entry, name)
        elif entry.kind == Kind.DESIGN_FROZEN:
            self._designs[name] = spec_from_json(canonical_json(entry.details["design"]))
            self._relate()
        elif entry.kind == Kind.DESIGN_WITHDRAWN:
            self._designs.pop(name, None)
            self._relate()
        elif entry.kind == Kind.LEFT_OUT:
            self._check_left_out(entry, name)

    def finish(self) -> None:
        for _, record, name in self._owed:
            raise Mismatch(f"Record {record} lacks the randomization {name}, which is made together with one it has.")

    def _relate(self) -> None:
        designs = self._designs
        self._relations = {name: (comes_after(designs, name), made_together(designs, name)) for name in designs}

    def _check_allocation(self, entry: AuditEntry, name: str) -> None:
        participant, how = (entry.run, entry.record), (entry.details["source"], entry.details["randomized_at"])
        self._made.add((*participant, name))
        after, (lead, *further) = self._relations[name]
        if after and (*participant, after) not in self._made:
            raise Mismatch(f"In audit {entry}, {name} was made before {after}, which it must come after.")
        if how[0] == Allocation.Source.IMPORTED:
            return
        if name == lead:
            for each in further:
                if (*participant, each) not in self._made:
                    self._owed[*participant, each] = how
            return
        owed = self._owed.pop((*participant, name), None)
        # With an approval of its own, an allocation that a site made by hand can be added to the lead's.
        is_added = owed is None and how[0] == Allocation.Source.MANUAL and (*participant, lead) in self._made
        if owed != how and not is_added:
            raise Mismatch(f"In audit {entry}, {name} was not made together with {lead}.")

    def _check_left_out(self, entry: AuditEntry, name: str) -> None:
        if not self._owed.pop((entry.run, entry.record, name), None):
            raise Mismatch(f"In audit {entry}, a record was left out of {name}, though nothing was being made.")
        design, values = self._designs[name], self._history[entry.run][entry.record]
        # With no allocation, nothing kept the earlier times that the rule read. Nor can an erased answer be judged.
        if any(each in design.earlier or values.get(each) == ERASED for each in design.eligibility_references):
            return
        if not design.eligibility or parse(design.eligibility).holds(values.lookup(design.event)):
            raise Mismatch(f"Record {entry.record} was eligible for {name}, yet was left out of it in audit {entry}.")
