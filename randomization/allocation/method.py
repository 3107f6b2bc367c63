"""The contract between a method and everything else, and the table of methods.

Each default here suits a method that keeps no state, so a method overrides only what is particular to it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from django.template.loader import render_to_string
from django.utils import timezone

from randomization.design.settings import MethodSettings, Setting, declared_by

if TYPE_CHECKING:
    import numpy as np

    from randomization.allocation.gate import VisibleAllocation
    from randomization.allocation.result import Result
    from randomization.allocation.screening import Candidate, Failure
    from randomization.allocation.taking_over import TakingOver
    from randomization.design.spec import DesignSpec
    from randomization.methods import simulation
    from randomization.methods.simulation.cohort import Cohort
    from randomization.models import Allocation, DesignVersion, Randomization, Secret
    from trials.access import Access
    from trials.dictionary.record import RecordValues
    from trials.dictionary.schema import Schema
    from trials.extensions import Link
    from trials.models import AuditEntry


class Allocator(ABC):
    """Chooses arms under one version of the design: live, for one transaction, or in a replay."""

    factors: Sequence[str] = ()
    """References that it reads besides the design's own."""

    def __init__(self, version: DesignVersion) -> None:
        self.version, self.design = version, version.spec
        self.moment = timezone.now()
        """When the allocation is made. Whoever records it with a time sets this to that time: a wedge depends on it."""

    def prepare(self, candidates: Sequence[Candidate]) -> None:
        """A chance to load at once what a batch will need."""

    def obstacle(self, candidate: Candidate) -> Failure | None:
        return None

    def arms_for(self, mode: int | None, site: str) -> list[str]:
        """Those that a participant at this site could get. The mode may be unknown."""
        modes = self.design.modes if mode is None else self.design.modes[mode : mode + 1]
        codes = (arm.code for each in modes for arm in each.arms if not (site and arm.is_barred_at(site)))
        return list(dict.fromkeys(codes)) if modes else sorted(self.design.arm_labels)

    def arms_to_stock(self, mode: int | None, site: str) -> list[str]:
        """Those of which the site must have kits, so that no lack of one can tell of an arm."""
        return self.arms_for(mode, site)

    def arms_open_to(self, candidate: Candidate, site: str) -> list[str]:
        """`arms_to_stock`, for one who has no obstacle."""
        return list(candidate.available) or self.arms_to_stock(candidate.mode, site)

    def rival_arms(self) -> list[list[str]]:
        """Each set of arms among which one participant is randomized. Their kits must look alike."""
        return [mode.codes for mode in self.design.modes]

    @abstractmethod
    def allocate(self, candidate: Candidate, key: bytes, number: int) -> Result:
        """For a candidate with no obstacle. Every random number must come from the key and the number."""

    def allocate_later(self, candidate: Candidate, key: bytes, number: int) -> Callable[[], Result]:
        """A replay asks for the results of many allocations together, so a method may work them out in bulk."""
        result = self.allocate(candidate, key, number)
        return lambda: result

    def place_of(self, result: Result) -> str:
        """Names the place that a result took, in a way that does not depend on its arm."""
        return ""

    def count(self, values: RecordValues, result: Result) -> None:
        """Is told of each live allocation, manual and imported ones included."""

    def save(self) -> None:
        """Stores its own state, in the allocations' transaction."""


class Follower:
    """Is told a run's history in order. Every method's is told all of it, since a trial can change its method."""

    def follow_design(self, design: DesignSpec, counts_from: int, records: Mapping[str, RecordValues]) -> None: ...

    def follow_edit(self, record: str, before: RecordValues, after: RecordValues) -> None:
        """It need not be told of a record that has no allocation yet."""


class Replayer(Follower):
    """Rebuilds a method's state from the audit trail, and raises `Mismatch` at what the trail does not prove."""

    def __init__(self, method: Method, randomization: Randomization) -> None:
        self.method, self.randomization = method, randomization

    def allocator(self, version: DesignVersion) -> Allocator:
        """An allocator with the state that the trail has given so far."""
        return self.method.live(self.randomization, version)

    def follow_allocation(self, design: DesignSpec, record: str, values: RecordValues, result: Result) -> None: ...

    def see(self, entry: AuditEntry, secret: Secret) -> None:
        """Any other entry."""

    def finish(self) -> None:
        """Compares its state with what is stored."""


class Redrawn(NamedTuple):
    """A participant in the re-randomization test."""

    participant: int
    arms: Sequence[str]
    """The arm of each option that a redraw may take."""
    options: Sequence[Any] = ()
    """The method's own names for those options, if they are not the arms."""


class Redrawer(Follower):
    """Turns a run's allocations into steps of a `simulation.History`, for the re-randomization test."""

    def __init__(self, randomization: Randomization, history: simulation.History) -> None:
        self.randomization, self.history = randomization, history

    def redraw_place(self, allocation: Allocation) -> Redrawn | None:
        """For an allocation under any design, if it holds one of this method's places."""
        return None

    def redraw(self, design: DesignSpec, allocation: Allocation, values: RecordValues) -> Redrawn | None:
        """For an allocation under this method's design. None keeps its arm fixed."""
        return None

    def follow_allocation(self, allocation: Allocation, values: RecordValues, redrawn: Redrawn) -> None: ...


class Occasion(Enum):
    """When a method may have duties for people."""

    GOING_LIVE = auto()
    AFTER_A_RESTORE = auto()
    ENTERING_LOST_ALLOCATIONS = auto()


class Method(ABC):
    name: ClassVar[str]
    """As the project file spells it."""
    title: ClassVar[str]
    settings: ClassVar[type[MethodSettings]] = MethodSettings
    concealed: ClassVar[str]
    """Completes the sentence "Only statisticians see ..."."""
    keeps_counts: ClassVar[bool] = False
    """Whether earlier allocations sway the next, so that an amendment must say if they still count."""
    has_places: ClassVar[bool] = False
    """Whether an allocation uses up something that was drawn beforehand."""
    allocates_sites: ClassVar[bool] = False
    """Whether it is sites that are drawn, and not participants."""
    takes_availability: ClassVar[bool] = False
    """Whether it can leave out the arms that a participant cannot have: see `Candidate.available`."""
    taking_over: ClassVar[type[TakingOver] | None] = None
    """A subclass, if imported allocations need more than to be stored and counted."""

    def register(self) -> None:
        """Adds its own pages, downloads and receivers to data capture."""

    # Set-up

    def errors(self, design: DesignSpec, schema: Schema) -> Iterable[str]:
        """This and the next two add to the functions of the same names in `design.checks`."""
        return ()

    def hazards(self, design: DesignSpec, schema: Schema) -> Iterable[str]:
        return ()

    def warnings(self, design: DesignSpec, schema: Schema) -> Iterable[str]:
        return ()

    def errors_for_real_use(self, design: DesignSpec, schema: Schema) -> Iterable[str]:
        """What a test run may have, but a live trial may not."""
        return ()

    def errors_against_run(self, randomization: Randomization, design: DesignSpec) -> Iterable[str]:
        """Where a sound design, of any method, does not fit what this method has already drawn."""
        return ()

    @abstractmethod
    def describe(self, design: DesignSpec, schema: Schema) -> dict[str, list[str]]:
        """Sentences by heading."""

    def duties(self, design: DesignSpec, occasion: Occasion) -> list[str]:
        return []

    def step_before_testing(self, access: Access) -> Link | None:
        """What a statistician must still do before a test participant can be randomized."""
        return None

    def why_restart(self, design: DesignSpec, counted: Collection[DesignSpec]) -> str:
        """Why the allocations that were made under the `counted` designs must stop counting, if they must."""
        return ""

    def amendment_effects(self, old: DesignSpec, new: DesignSpec, counted: Collection[DesignSpec] | None) -> list[str]:
        """What becomes of earlier participants. `counted` is None if the counts restart."""
        return []

    def follow_design(self, randomization: Randomization, version: DesignVersion) -> None:
        """Is told of each new version, of any method, under the project's lock."""

    # Allocating, and proving it

    @abstractmethod
    def live(self, randomization: Randomization, version: DesignVersion) -> Allocator: ...

    def rehearsal(self, randomization: Randomization, version: DesignVersion) -> Allocator:
        """For made-up participants: an allocator that has allocated nobody, and is never saved.

        A method that draws beforehand serves what was drawn for this run, which is a test run.
        """
        return self.live(randomization.in_an_empty_run(), version)

    def inherited(
        self, randomization: Randomization, version: DesignVersion, made_under: DesignVersion, led: Result
    ) -> dict[str, Any]:
        """What somebody who takes the arm of `led` needs of its diagnostics, so as to be counted alike."""
        return {}

    def replay(self, randomization: Randomization) -> Replayer:
        return Replayer(self, randomization)

    def proof(self, randomization: Randomization) -> dict[str, Any]:
        """What the archive's verifier needs besides the trail and the secrets."""
        return {}

    # Pages and exports

    def keeps_a_site_on_one_arm(self, design: DesignSpec) -> bool:
        return False

    def export_columns(self, access: Access, design: DesignSpec) -> dict[str, Callable[[VisibleAllocation], object]]:
        """Its own columns of the allocation export, given the design in force, of any method."""
        return {}

    def shows_place_ids(self, design: DesignSpec) -> bool:
        return False

    def factors_used(self, randomization: Randomization) -> list[str]:
        """The references that it has read in this run, besides the designs' own."""
        return []

    def arms_of_place(self, randomization: Randomization, allocation: Allocation) -> list[str]:
        """If it took a place in a list, the arms of that list."""
        return []

    def open_arms(self, randomization: Randomization, allocations: Sequence[Allocation]) -> dict[int, frozenset[str]]:
        """By number, the arms that an allocation could have had, where those are not simply its mode's."""
        return {}

    def concealed_chances(self, randomization: Randomization) -> dict[int, dict[str, float]]:
        """By number, each arm's chance in the allocations that were not drawn in the design's ratio."""
        return {}

    @abstractmethod
    def columns(self, designs: Sequence[DesignSpec]) -> list[str]:
        """Its part of the diagnostics export, for the run's designs of this method."""

    @abstractmethod
    def flatten(self, diagnostics: dict[str, Any]) -> dict[str, Any]:
        """One allocation's cells in those columns."""

    def explain(self, seen: VisibleAllocation, diagnostics: dict[str, Any], schema: Schema) -> str:
        """HTML for the diagnostics page."""
        return facts_table("How it was drawn", self.flatten(diagnostics))

    # Planning

    why_not_redrawn: ClassVar[str] = ""
    redraws_imports: ClassVar[bool] = False
    """Whether imported allocations can be redrawn, once somebody attests that this design made them."""

    def why_run_not_redrawn(self, randomization: Randomization) -> str:
        """Asked of every method, since the trial may have changed its own."""
        return ""

    def why_not_simulated(self, access: Access) -> str:
        return ""

    def places_in_force(self, randomization: Randomization) -> int | None:
        """The id of what was drawn beforehand, which a job hands to `simulated`."""
        return None

    @abstractmethod
    def simulated(self, design: DesignSpec, places: int | None) -> simulation.Design: ...

    def whole_trials(
        self, design: DesignSpec, simulated: simulation.Design, cohort: Cohort, chance: np.random.Generator
    ) -> tuple[list[str], Iterable[Sequence[object]]]:
        """Further headers; and for each trial's participants in turn, the arm and those cells."""
        return [], ([simulated.arms[arm]] for arm in simulated.allocate(cohort, chance).arms.T.ravel())

    def redrawer(self, randomization: Randomization, history: simulation.History) -> Redrawer:
        return Redrawer(randomization, history)


METHODS: dict[str, Method] = {}
"""By name. `randomization.registration` fills it, and the first is the default."""


def method_of(design: DesignSpec) -> Method:
    return METHODS[design.method]


def method_settings() -> dict[str, Setting]:
    """Those of every method."""
    return {name: each for method in METHODS.values() for name, each in declared_by(method.settings).items()}


def facts_table(heading: str, facts: Mapping[str, object]) -> str:
    rows = [(name.replace("_", " ").capitalize(), value) for name, value in facts.items() if value not in (None, "")]
    return render_to_string("allocation/_facts.html", {"heading": heading, "rows": rows})
