from randomization.models.allocations import Allocation, Count, Secret, secret_in_use
from randomization.models.clusters import ClusterDraw, Scoring
from randomization.models.conduct import CodeBreak, DataCut, ErrorFlag, Likeness
from randomization.models.drafts import (
    Arm,
    Design,
    DuplicateField,
    Mode,
    SiteTarget,
    StratumField,
    Variable,
)
from randomization.models.kits import Kit, KitMove
from randomization.models.lists import ListPage, ListVersion, OpenLists
from randomization.models.schedules import Schedule, Seed, WorkbookFile
from randomization.models.versions import DesignVersion, version_in_force

__all__ = [
    "Allocation",
    "Arm",
    "ClusterDraw",
    "CodeBreak",
    "Count",
    "DataCut",
    "Design",
    "DesignVersion",
    "DuplicateField",
    "ErrorFlag",
    "Kit",
    "KitMove",
    "Likeness",
    "ListPage",
    "ListVersion",
    "Mode",
    "OpenLists",
    "Schedule",
    "Scoring",
    "Secret",
    "Seed",
    "SiteTarget",
    "StratumField",
    "Variable",
    "WorkbookFile",
    "secret_in_use",
    "version_in_force",
]
