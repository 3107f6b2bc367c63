"""Trying designs on simulated participants, and re-randomizing real ones. See docs/planning.md."""

# ruff: noqa: F401
# mypy: implicit-reexport

from ..minimization import Rule
from .availability import AvailableIf
from .baselines import StratifiedBlocks, simple_randomization
from .chances import ByChances
from .choosing import Balance, least_predictable, sweep
from .design import Design
from .history import History
from .limits import SimulationError
from .lists import Lists, SchemeList
from .minimizing import Minimization, Mode
from .populations import Frequencies, Population, Sample
from .rerandomization import Enrolled, Rerandomization, rerandomize
from .results import Simulation, Spread
from .study import Study, compare, simulate
