"""Puts made-up participants through the code that judges and draws for real ones, and stores nothing.

They are judged in a run that is empty and unsaved, and drawn with a key that is then thrown away. No query writes,
none reads a secret, and no lock is taken, so other trials on the server are not held up.
"""

import json
import secrets
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from randomization.allocation.group import Decision, Group
from randomization.allocation.method import method_of
from randomization.allocation.screening import Failure
from randomization.design.relations import all_before, lead_of
from randomization.models import Randomization, versions_in_force
from randomization.validation.acceptance.participants import Participant
from trials.dictionary.calculations import recalculate
from trials.dictionary.record import RecordValues
from trials.models import Project, Record, schema_of


class Outcome(NamedTuple):
    values: RecordValues
    failure: Failure | None = None
    is_left_out: bool = False
    """They had the randomization that this one is made together with, and not this one."""
    among: tuple[str, ...] = ()
    """The codes of the arms, if the design lists any."""
    arm: str = ""
    mode: int = 0
    levels: Mapping[str, str] = {}
    """Those under which they were counted, or served from a list."""


class Rehearsal:
    """Of one randomization, together with any that the same press makes."""

    def __init__(self, randomization: Randomization, at: datetime) -> None:
        self._project, self._name, self._at = randomization.project, randomization.name, at
        self._key, self._schema, self._drawn = secrets.token_bytes(32), schema_of(self._project), 0
        versions = versions_in_force(self._project)
        designs = {name: version.spec for name, version in versions.items()}
        self._earlier = all_before(designs, self._name)
        empty = randomization.in_an_empty_run().project
        empty.status, empty.restored_from, empty.kept_in_redcap = Project.Status.DEVELOPMENT, None, False
        self._group = Group(Randomization(empty, lead_of(designs, self._name)), versions)
        self.judges, self._has_used_places = self._group.judges, False
        for judge in self.judges.values():
            # Test kits are left behind at going live, so their stock says nothing of the trial.
            judge.at, judge.design = at, replace(judge.design, kits=False)
        self._start_afresh()

    def would_randomize(self, participant: Participant) -> bool:
        return isinstance(self._decide(Record(pk=0, name="0"), self._values_of(participant), participant), Decision)

    def randomize(self, name: str, participant: Participant) -> Outcome:
        record, values = Record(pk=0, name=name), self._values_of(participant)
        decision = self._decide(record, values, participant)
        if isinstance(decision, Failure) and self._has_used_places:
            # Those before them may have used a list up, which would tell its length.
            self._start_afresh()
            decision = self._decide(record, values, participant)
        if isinstance(decision, Failure):
            return Outcome(values, decision)
        self._drawn += 1
        results = {
            each: self.judges[each].draw(record, candidate, self._key, self._drawn)
            for each, candidate in decision.candidates.items()
        }
        self._has_used_places = any(method_of(judge.design).has_places for judge in self.judges.values())
        if self._name in decision.left_out:
            return Outcome(values, is_left_out=True)
        design, candidate, result = self.judges[self._name].design, decision.candidates[self._name], results[self._name]
        among = candidate.offered(design).codes if design.modes else ()
        levels = candidate.inputs | json.loads(result.diagnostics or "{}").get("strata_values", {})
        return Outcome(values, among=tuple(among), arm=result.arm, mode=candidate.mode, levels=levels)

    def _values_of(self, participant: Participant) -> RecordValues:
        return recalculate(self._schema, RecordValues().updated(participant.answers), self._at)

    def _decide(self, record: Record, values: RecordValues, participant: Participant) -> Decision | Failure:
        self._group.prepare([record], {record.pk: values})
        return self._group.decide(record, self._earlier if participant.has_had_earlier else ())

    def _start_afresh(self) -> None:
        self._has_used_places = False
        for name, judge in self.judges.items():
            judge.allocator = method_of(judge.design).rehearsal(Randomization(self._project, name), judge.version)
            judge.allocator.moment = self._at
