"""Replays every allocation from the audit trail and the secret, without the kept counts."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace

from randomization.allocation.earlier import AsRead
from randomization.allocation.ledger import audited_details
from randomization.allocation.method import METHODS, Allocator, Replayer
from randomization.allocation.relation_replay import RelationReplay
from randomization.allocation.result import Result
from randomization.allocation.same_arm import follow, leader_named
from randomization.allocation.screening import Candidate, Failure, available_to, mode_of, screen
from randomization.audit import AMENDMENT, MANUAL, NEW_CHANCES, Kind
from randomization.conduct.replay import ConductReplay
from randomization.design.spec import DesignSpec
from randomization.design.stored import spec_from_json
from randomization.kits.replay import KitReplay
from randomization.models import Allocation, DesignVersion, Kit, Randomization, Secret, name_in
from trials.addresses import MAIN
from trials.audit.identifiers import ERASED
from trials.audit.life_cycle import Standing
from trials.canonical import canonical_json, from_canonical_json
from trials.database import in_order
from trials.dictionary.record import RecordValues
from trials.errors import Mismatch
from trials.extensions import History
from trials.models import AuditEntry, Project

_REDRAWN_AT_ONCE = 200
_NOT_DRAWN = {"imported": "imported, as sealed", "manual": "manual, as approved and sealed"}
"""The report's words, by source."""
_WRONG_DRAW = "{} is not what its design, the earlier allocations and the secret give."


class _RunSoFar:
    def __init__(self, randomization: Randomization) -> None:
        self.randomization, self.title = randomization, str(randomization)
        self.stored = in_order(randomization.allocations, "number")
        self.names = dict(randomization.run.records.values_list("pk", "name"))
        self.read = AsRead(randomization)
        self.secrets: dict[int, Secret] = {}
        self.methods = {name: method.replay(randomization) for name, method in METHODS.items()}
        self.kits, self.conduct = KitReplay(randomization), ConductReplay(randomization)
        self.parts: list[Replayer | KitReplay | ConductReplay] = [*self.methods.values(), self.kits, self.conduct]
        self.secret_in_use = 0
        self.allocated: set[str] = set()
        """The names of the records."""


class Replay:
    """Gives each entry to the randomization that it names, and each edit of a record to all of them."""

    def __init__(self, project: Project, history: History) -> None:
        self._standing, self._relations = Standing(), RelationReplay(history)
        stored = [
            project.design_versions.all(),
            *(model.objects.filter(run__project=project) for model in (Secret, Allocation, Kit)),
        ]
        names = {name for rows in stored for name in rows.values_list("randomization", flat=True).distinct()}
        self._each = {
            name: _OneRandomization(Randomization(project, name), history, self._standing, self._relations)
            for name in [MAIN, *sorted(names - {MAIN})]
        }

    def see(self, entry: AuditEntry, changes: tuple[RecordValues, RecordValues] | None) -> None:
        if changes:
            for each in self._each.values():
                each.see(entry, changes)
        elif (name := name_in(entry.details)) in self._each:
            self._each[name].see(entry, None)
            self._relations.see(entry, name)
        else:
            raise Mismatch(f"Audit {entry} belongs to the randomization {name}, which is missing.")
        self._standing.follow(entry)

    def catch_up(self) -> None:
        for each in self._each.values():
            each.catch_up()

    def finish(self) -> str:
        summaries = [each.finish() for each in self._each.values()]
        self._relations.finish()
        return "\n".join(summaries)


class _OneRandomization:
    def __init__(
        self, randomization: Randomization, history: History, standing: Standing, relations: RelationReplay
    ) -> None:
        self._relations = relations
        self._randomization, self._history, self._standing = randomization, history, standing
        self._current = randomization.run.number
        self._versions = {version.number: version for version in randomization.design_versions}
        self._version = 0
        self._design: DesignSpec | None = None
        self._runs = {
            run.number: _RunSoFar(Randomization(randomization.project, randomization.name, run))
            for run in randomization.project.runs.all()
        }
        self._sources: Counter[str] = Counter()
        self._redraws: list[tuple[str, Callable[[], Result], Result]] = []
        """Those not yet compared: which allocation, its redraw, and what is stored."""

    def see(self, entry: AuditEntry, changes: tuple[RecordValues, RecordValues] | None) -> None:
        if entry.run not in self._runs:
            raise Mismatch(f"Audit {entry} belongs to run {entry.run}, which is missing.")
        state, kind = self._runs[entry.run], entry.kind
        if changes:
            if entry.record in state.allocated:
                before, after = (state.read.laid_over(entry.record, each) for each in changes)
                for method in state.methods.values():
                    method.follow_edit(entry.record, before, after)
        elif kind == Kind.RANDOMIZED:
            self._check_allocation(state, entry)
        elif kind == Kind.DISPENSED or (kind == Kind.KIT_GIVEN and self._design and self._design.visits):
            self._check_dispensing(state, entry)
        elif kind == Kind.KIT_GIVEN and state.secret_in_use:
            state.kits.see(entry, state.secrets[state.secret_in_use])
        elif kind == Kind.SECRET_CREATED:
            self._check_secret(state, entry)
        elif kind == Kind.DESIGN_FROZEN:
            self._change_design(state, entry)
        elif kind == Kind.DESIGN_WITHDRAWN:
            self._design = None
        elif state.secret_in_use:
            if kind == Kind.CHANCES_SET:
                self._standing.use_approval(NEW_CHANCES, entry, "New chances were set")
            for part in state.parts:
                part.see(entry, state.secrets[state.secret_in_use])

    def catch_up(self) -> None:
        redraws, self._redraws = self._redraws, []
        for which, redrawn, stored in redraws:
            if redrawn() != stored:
                raise Mismatch(_WRONG_DRAW.format(which))

    def finish(self) -> str:
        self.catch_up()
        if len(self._versions) != self._version:
            raise Mismatch(
                f"{self._randomization.titled(f'Design version {self._version + 1}')} is not in the audit trail."
            )
        for state in self._runs.values():
            if extra := next(state.stored, None):
                raise Mismatch(f"Allocation {extra.number} (record {extra.record}) is not in the audit trail.")
            if state.randomization.secrets.count() != len(state.secrets):
                raise Mismatch(f"A secret of {state.randomization} is not in the audit trail.")
            for part in state.parts:
                part.finish()
        if self._design:
            self._runs[self._current].conduct.compare_likenesses(self._design, self._history.get(self._current, {}))
        return self._summary()

    def _summary(self) -> str:
        states = self._runs.values()
        drawn = sum(count for source, count in self._sources.items() if source not in _NOT_DRAWN)
        parts = [f"{drawn:,} replayed, with the same result"]
        parts += [f"{self._sources[source]:,} {how}" for source, how in _NOT_DRAWN.items() if self._sources[source]]
        besides = {
            "Kits given": sum(state.kits.given for state in states),
            "Error flags": sum(len(state.conduct.flags) for state in states),
            "Code breaks": sum(len(state.conduct.code_breaks) for state in states),
        }
        agreeing = "".join(f" {what}: {count:,}, as the trail says." for what, count in besides.items() if count)
        return f"{self._randomization.titled('Allocations')}: {'; '.join(parts)}. The kept counts agree.{agreeing}"

    def _check_secret(self, state: _RunSoFar, entry: AuditEntry) -> None:
        secret = state.randomization.secrets.filter(number=entry.details["number"]).first()
        if secret is None or secret.sha256 != entry.details["sha256"]:
            raise Mismatch(f"The secret of {state.randomization} is not the one whose hash is in audit {entry}.")
        state.secrets[secret.number], state.secret_in_use = secret, secret.number

    def _change_design(self, state: _RunSoFar, entry: AuditEntry) -> None:
        self._version, text = entry.details["version"], canonical_json(entry.details["design"])
        stored, counts_from = self._versions.get(self._version), entry.details["counts_from"]
        if stored is None or (stored.text, stored.counts_from) != (text, counts_from):
            raise Mismatch(
                f"{self._randomization.titled(f'Design version {self._version}')} is not the one in audit {entry}."
            )
        if self._standing.has_gone_live:
            self._standing.use_approval(AMENDMENT, entry, "The design was changed")
        self._design = spec_from_json(text)
        state.kits.follow_design(self._design)
        records = state.read.laid_over_all(self._history.get(entry.run, {}))
        for method in state.methods.values():
            method.follow_design(self._design, counts_from, records)

    def _check_allocation(self, state: _RunSoFar, entry: AuditEntry) -> None:
        number = len(state.allocated) + 1
        which = f"Allocation {number} (record {entry.record}) of {state.title}"
        stored = next(state.stored, None)
        values = self._history.get(entry.run, {}).get(entry.record)
        if stored is None or stored.number != number:
            raise Mismatch(f"{which} is missing.")
        if self._design is None or values is None or not state.secret_in_use:
            raise Mismatch(f"{which} comes before its design, its record or its secret in the audit trail.")
        secret, version = state.secrets[state.secret_in_use], self._versions[self._version]
        if (stored.secret_id, stored.design_version_id) != (secret.id, version.id):
            raise Mismatch(f"{which} does not name the secret and the design that were in force.")
        _compare_with_entry(which, stored, state.names.get(stored.record_id, ""), entry, version, secret)
        if not state.read.has_true_times(entry.record):
            raise Mismatch(f"{which} did not read the earlier randomization's true time.")
        values = state.read.laid_over(entry.record, values)
        result, is_drawn = stored.result, stored.source not in _NOT_DRAWN
        allocator = state.methods[self._design.method].allocator(version)
        allocator.moment = stored.randomized_at
        if stored.available_arms or self._design.has_availability:
            _check_available(which, self._design, stored, values)
        if is_drawn:
            self._check_open(which, self._design, state, values.site)
        elif stored.source == Allocation.Source.MANUAL:
            if not self._relations.is_owed(entry):
                self._standing.use_approval(MANUAL, entry, "A manual allocation was made")
            _check_manual(which, allocator, stored, values)
        elif stored.list_position is not None:
            raise Mismatch(f"{which} was imported, yet holds a place in a list.")
        if stored.same_arm_as or self._design.same_arm_as:
            self._check_leader(which, state, stored, version, self._history[entry.run], values)
        if is_drawn and stored.same_arm_as:
            _candidate(which, allocator, stored, entry.details["inputs"], values)
        elif is_drawn or stored.list_position is not None:
            candidate = _candidate(which, allocator, stored, entry.details["inputs"], values)
            self._redraws.append((which, allocator.allocate_later(candidate, secret.key, number), result))
            if len(self._redraws) >= _REDRAWN_AT_ONCE:
                self.catch_up()
        self._sources[stored.source] += 1
        state.allocated.add(entry.record)
        state.kits.follow_allocation(entry.record, stored, self._design, is_drawn=is_drawn)
        state.conduct.follow_allocation(entry.record, stored.site_code)
        for method in state.methods.values():
            method.follow_allocation(self._design, entry.record, values, result)

    def _check_leader(
        self,
        which: str,
        state: _RunSoFar,
        stored: Allocation,
        version: DesignVersion,
        records: Mapping[str, RecordValues],
        values: RecordValues,
    ) -> None:
        """An imported pair may name each other, and then the first follows nobody."""
        name, is_imported = stored.same_arm_as, stored.source == Allocation.Source.IMPORTED
        if name != leader_named(version.spec, values) and (name or not is_imported):
            raise Mismatch(f"{which} does not have the arm of the participant whom its record then named.")
        if not name:
            return
        earlier = state.randomization.allocations.filter(number__lt=stored.number)
        led = earlier.filter(record__run=stored.run_id, record__name=name).first()
        if led is None or records[name].site != values.site:
            raise Mismatch(f"{which} took the arm of {name}, who was not then randomized at its site.")
        wanted = follow(state.randomization, version, stored.number, name, led.design_version, led.result)
        if stored.arm != led.arm or (not is_imported and stored.result != wanted.among(stored.result.available)):
            raise Mismatch(f"{which} does not have the arm of the participant whom its record then named.")

    def _check_dispensing(self, state: _RunSoFar, entry: AuditEntry) -> None:
        values, standing = self._history.get(entry.run, {}).get(entry.record), self._standing
        if self._design is None or values is None or not state.secret_in_use:
            raise Mismatch(f"Audit {entry} comes before its design, its record or its secret.")
        is_barred = standing.awaits_recovery or (entry.run, entry.record) in standing.withdrawn
        if standing.status == Project.Status.LOCKED or (is_barred and entry.details["drawn"]):
            raise Mismatch(f"The dispensing in audit {entry} should have been refused.")
        check = state.kits.check_dispensing if entry.kind == Kind.DISPENSED else state.kits.check_replacement
        check(entry, state.secrets[state.secret_in_use], self._design, values)

    def _check_open(self, which: str, design: DesignSpec, state: _RunSoFar, site: str) -> None:
        if self._standing.status in (Project.Status.PAUSED, Project.Status.LOCKED):
            raise Mismatch(f"{which} was made while the trial was {self._standing.status}.")
        if self._standing.awaits_recovery:
            raise Mismatch(f"{which} was made after a restore, before the project had resumed.")
        if state.conduct.target_is_met(design, site):
            raise Mismatch(f"{which} should have been refused: its target was met.")


def _check_available(which: str, design: DesignSpec, stored: Allocation, values: RecordValues) -> None:
    mode = mode_of(design, values) if design.has_availability else None
    available = stored.result.available
    if available != (() if mode is None else available_to(design, mode, values)):
        raise Mismatch(f"{which} does not keep the arms that the record's values then made available.")
    if mode is not None and stored.arm in design.modes[mode].codes and stored.arm not in available:
        raise Mismatch(f"{which} has an arm that was not available.")


def _check_manual(which: str, allocator: Allocator, stored: Allocation, values: RecordValues) -> None:
    mode = mode_of(allocator.design, values)
    if mode is None or stored.arm not in allocator.arms_for(mode, values.site):
        raise Mismatch(f"{which} is manual, and its arm is not one of its mode's, its lists' or its cluster's.")


def _candidate(which: str, allocator: Allocator, stored: Allocation, inputs: object, values: RecordValues) -> Candidate:
    """`inputs` are the audited ones, which the stored ones have been found to equal."""
    design = allocator.design
    # An erased identifier leaves no way to work the eligibility rule out again.
    if ERASED in map(values.get, design.eligibility_references):
        design = replace(design, eligibility="")
    candidate = screen(design, values, allocator.factors)
    if isinstance(candidate, Failure):
        raise Mismatch(f"{which} should have been refused: {candidate.code}.")
    if design.public(candidate.inputs) != inputs or values.site != stored.site_code:
        raise Mismatch(f"{which} did not use the values that the record then held.")
    if not stored.same_arm_as and allocator.obstacle(candidate):
        raise Mismatch(_WRONG_DRAW.format(which))
    return candidate


def _compare_with_entry(
    which: str, stored: Allocation, record: str, entry: AuditEntry, version: DesignVersion, secret: Secret
) -> None:
    try:
        found = audited_details(stored, from_canonical_json(stored.inputs), record, version, secret)
        found |= {"record": record, "user": stored.randomized_by, "randomization": stored.randomization}
    except ValueError:
        raise Mismatch(f"{which} has been altered: its inputs cannot be read.") from None
    for audited in ({"record": entry.record, "user": entry.actor}, entry.details):
        if not audited.items() <= found.items():
            key = next(key for key, value in audited.items() if (key, value) not in found.items())
            what = "arm, fake allocation or diagnostics" if key == "seal" else key.replace("_", " ")
            raise Mismatch(f"{which} has been altered: its {what} is not as in audit {entry}.")
