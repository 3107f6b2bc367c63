"""Decides which randomizations one press makes. Usually the group is a single one."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

from randomization.allocation.judge import Judge
from randomization.allocation.screening import Candidate, Code, Failure
from randomization.conduct import manual_requests
from randomization.connector.guard import Guard
from randomization.design.relations import comes_after, made_together
from randomization.models import DesignVersion, Randomization
from trials.dictionary.record import RecordValues
from trials.models import Project, Record


class Decision(NamedTuple):
    candidates: dict[str, Candidate]
    """By name, the randomizations to make."""
    left_out: tuple[str, ...] = ()
    """The further ones for which the participant is ineligible."""


class Group:
    """For one slice of records. The same is made whichever of its randomizations is `asked` for."""

    def __init__(
        self,
        asked: Randomization,
        versions: Mapping[str, DesignVersion],
        *,
        confirmed: str | None = None,
        allow_duplicates: bool = False,
    ) -> None:
        self.asked, self.project = asked, asked.project
        designs = {name: version.spec for name, version in versions.items()}
        self.judges: dict[str, Judge] = {}
        """By name, with the lead first."""
        for name in made_together(designs, asked.name):
            each = Randomization(self.project, name)
            version = versions.get(name) or each.required_version()
            self.judges[name] = Judge(each, version, allow_duplicates=allow_duplicates)
        self.lead, self._after = next(iter(self.judges)), comes_after(designs, asked.name)
        self._pending = manual_requests.pending(*(judge.randomization for judge in self.judges.values()))
        self._redcap = Guard(self.project, self.judges) if self.project.kept_in_redcap else None
        self._confirmed = confirmed

    def is_settled(self, made: Collection[str]) -> bool:
        """`made` names a record's allocations. Nobody joins a further one later, when the lead's arm may be known."""
        return self.lead in made or self.asked.name in made

    def prepare(self, records: Collection[Record], values: Mapping[int, RecordValues]) -> None:
        for judge in self.judges.values():
            judge.prepare(records, values)

    def decide(self, record: Record, made: Collection[str]) -> Decision | Failure:
        if self.is_settled(made):
            return Failure(Code.ALREADY_RANDOMIZED if self.asked.name in made else Code.LEFT_OUT)
        if failure := self._obstacle(record, made):
            return failure
        candidates, failures, left_out = {}, [], self.left_out(record, made)
        for name, judge in self.judges.items():
            if name in made or name in left_out:
                continue
            if isinstance(verdict := judge.verdict(record), Failure):
                failures.append(replace(verdict, randomization=name) if len(self.judges) > 1 else verdict)
            else:
                candidates[name] = verdict
        if self._confirmed is not None and self._confirmed != self.fingerprint(record, made):
            failures.append(Failure(Code.VALUES_CHANGED))
        if failures:
            # A warning of a duplicate can be overruled, so it comes last.
            return min(failures, key=lambda each: each.code == Code.LIKELY_DUPLICATE)
        return Decision(candidates, left_out)

    def left_out(self, record: Record, made: Collection[str]) -> tuple[str, ...]:
        """Whoever asks for a further one by name, and cannot have it, gets a refusal and no allocation."""
        kept = (self.lead, self.asked.name, *made)
        return tuple(name for name, judge in self.judges.items() if name not in kept and judge.rules_out(record))

    def fingerprint(self, record: Record, made: Collection[str]) -> str:
        parts = [*(judge.fingerprint(record) for judge in self.judges.values()), *self.left_out(record, made)]
        return hashlib.sha256(" ".join(parts).encode()).hexdigest()

    def _obstacle(self, record: Record, made: Collection[str]) -> Failure | None:
        """What holds for all of its randomizations alike."""
        if self.project.is_paused:
            return Failure(Code.PROJECT_PAUSED)
        if self.project.status == Project.Status.LOCKED:
            return Failure(Code.PROJECT_LOCKED)
        if record.withdrawn:
            return Failure(Code.CONSENT_WITHDRAWN)
        if record.name in self._pending:
            return Failure(Code.MANUAL_PENDING)
        if self._redcap and (failure := self._redcap.obstacle(record)):
            return failure
        if self._after and self._after not in made:
            return Failure(Code.EARLIER_NOT_MADE, randomization=self._after)
        return None
