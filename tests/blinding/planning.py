"""What the routes under Planning need before they can answer."""

from randomization.models import Randomization
from randomization.planning import assessing, rerandomizing, simulating
from tests import support
from trials.access import Access
from trials.roles import Role


def prepare(project):
    """Finished reports, by the project's statistician. Only a minimized design's simulation is open to designers."""
    design = Randomization(project).version().spec
    if design.method == "cluster":
        return
    statistician = Access.of(project.members.filter(role=Role.STATISTICIAN).first().user, project)
    simulating.start(statistician, simulating.SimulationOptions(participants=12, trials=20, compare=True))
    if schedule := project.schedules.first():
        assessing.start(statistician, schedule, simulations=100, seed=1)
    if project.run.allocations.count() > 1:
        rerandomizing.start(statistician, rerandomizing.Question("sex", "F", draws=20))
    support.run_jobs()
