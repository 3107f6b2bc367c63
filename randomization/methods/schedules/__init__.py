"""Block schedules: from a workbook and four seeds to lists that anyone can check by hand. See docs/schedules.md."""

# ruff: noqa: F401
# mypy: implicit-reexport

from ..places import Place
from .added_levels import crossed_levels, with_levels
from .assessment import Assessment, assess_plan, assess_scheme
from .draw import draw_list
from .errors import Fault, ScheduleError
from .folder import output_folder
from .list_sources import parse_lists, read_lists
from .output import write_schedule
from .plan import ListPlan, Plan, Scheme, Treatment
from .planning import crossover_sequences, short_form_workbook, strata_from_factors, template_workbook, williams_design
from .scheme_tabs import schemes_in
from .seeds import Seeds, check_seed, complete_seeds
from .served import ServedList, ServedSchedule, extension_faults
from .simulations import check_simulations, draw_simulations, simulate_chunk, split_simulations
from .summary import Summary, summarize
from .workbook.read import parse_plan, read_plan
