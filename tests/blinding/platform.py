"""A live trial whose main randomization is open, and the same in every world, beside one that is blind.

A later open one is stratified by the blind arm.
"""

from django.utils import timezone

from randomization.conduct import cuts, manual
from randomization.conduct.code_breaks import break_code
from randomization.conduct.error_flags import flag_in_error
from randomization.models import Randomization
from tests import support
from tests.platform.support import allocate, arms, make_project
from trials.actions.people.members import add_member

SLUG = "both"
OPEN = {"method": "simple", "blinded": False, "modes": [support.mode(variables=())]}
BLIND = {"field": "second", "together_with": "main", "control": "N", "modes": [support.mode("HN")]}
_DIETS = [{"code": "U"}, {"code": "D", "available_if": '[sex] = "F"'}]
LATER = OPEN | {"field": "third", "after": "heparin", "strata": ["second"], "control": "U", "modes": [{"arms": _DIETS}]}


def open_beside_blind(staff, hunch):
    project = make_project(OPEN, slug=SLUG, heparin=BLIND, diet=LATER)
    staff(project)
    add_member(project, "tester", username="on_call", role="investigator")
    support.go_live(project)
    doctor, statistician = (support.signer(project, name).about("heparin") for name in ("on_call", "statistician"))
    records = [support.put(project, str(name), sex="FM"[name % 3 == 0]) for name in range(1, 6)]
    allocate(project, "main", *records)
    allocate(project, "diet", *records[:4])
    break_code(doctor, records[1], reason=hunch)
    flag_in_error(doctor.access, records[0], reason=hunch)
    # A reason that is typed about the open one can tell of the blind one too.
    flag_in_error(doctor.access.about("main"), records[0], reason=hunch)
    waiting = support.put(project, "waiting", sex="F")
    given = {"arm": arms(project, "heparin")["1"], "others": {"main": manual.Given("A", "", False)}}
    manual.propose(statistician, waiting, at=timezone.now(), reason=hunch, **given)
    for name in ("main", "heparin", "diet"):
        cuts.make_cut(statistician.access.about(name))
    support.put(project, "ready", sex="F")
    return project


def known_of(project):
    """More for the crawler. Under any address, even a page that they share must keep the blind one blind."""
    if project.slug != SLUG:
        return {}
    heparin = Randomization(project, "heparin")
    return {
        "slug": [SLUG, heparin.address, Randomization(project, "diet").address],
        "record_id": list(project.run.records.filter(name__in=["1", "5", "ready"]).values_list("pk", flat=True)),
        "name": ["participants", "participants-unblinded", "allocations", "records"],
        "object_id": [heparin.draft().pk],
    }
