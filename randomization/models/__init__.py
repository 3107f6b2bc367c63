# ruff: noqa: F401
# mypy: implicit-reexport

from randomization.models.acceptance import AcceptanceReport
from randomization.models.allocations import Allocation, Count, Secret
from randomization.models.chances import ChanceTable
from randomization.models.clusters import ClusterDraw, Scoring, StepDates
from randomization.models.conduct import CodeBreak, DataCut, ErrorFlag, Likeness
from randomization.models.connector import (
    RedcapConnection,
    RedcapHint,
    RedcapRecord,
    RedcapServer,
    RedcapToken,
    SystemToken,
)
from randomization.models.dispensings import Dispensing, ResupplyLevel, TreatmentStop
from randomization.models.drafts import Design
from randomization.models.kits import Kit, KitMove
from randomization.models.lists import ListPage, ListVersion, OpenLists, SuperblockRelease
from randomization.models.named import (
    Randomization,
    all_of,
    has_several,
    in_force,
    locked,
    locked_for,
    name_in,
    names_of,
    version_shown,
)
from randomization.models.schedules import Schedule, Seed, WorkbookFile
from randomization.models.versions import DesignVersion, designs_in_force, versions_in_force
