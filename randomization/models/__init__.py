from randomization.models.allocations import Allocation, Count, Secret
from randomization.models.drafts import Arm, Design, InitialCountField, Mode, StratumField, Variable
from randomization.models.versions import DesignVersion, version_in_force

__all__ = [
    "Allocation",
    "Arm",
    "Count",
    "Design",
    "DesignVersion",
    "InitialCountField",
    "Mode",
    "Secret",
    "StratumField",
    "Variable",
    "version_in_force",
]
