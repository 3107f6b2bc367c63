"""The trials of a release's store. Each ends with a participant called "next", who is ready to be randomized."""

from datetime import date

from django.contrib.auth.models import User

from randomization.clusters import blocks, step_dates
from randomization.conduct import code_breaks, cuts, error_flags
from randomization.kits import accountability, replacing, supply
from randomization.lists import jobs, schedules
from randomization.lists.activate_list import Answers
from randomization.methods.schedules import short_form_workbook
from tests import support
from tests.acceptance.support import make_report
from tests.clusters import wedges
from tests.clusters.web import cluster_project, scored_block
from tests.conduct.support import Trial
from tests.kits.support import CROSSOVER, Supplied, first_kits
from tests.platform import support as platform
from tests.platform.same_arm import TWIN
from tests.simple.support import set_chances, simple
from trials.actions.capture import erasure
from trials.models.identities import Identity


def minimized():
    design = {"kits": True, "random_factor": "R", "random_percent": 20, "duplicate_fields": ["initials", "age"]}
    trial = Trial.of(slug="minimization", **design)
    supply.generate_kits(trial.access("pharmacist"), {"A": 2, "P": 2}, lot="OLD", expires=date(2099, 1, 31))
    for site in ("north", "south"):
        trial.stock(site, A=12, P=12)
    first, second, third, *_ = trial.enroll(8) + trial.enroll(4, "south")
    trial.correct(first, sex="M", initials="ZÖ")
    erasure.erase_identifiers(trial.signer("data_manager"), first, reason="Consent withdrawn")
    code_breaks.break_code(trial.signer("investigator"), second, reason="Overdose")
    replacing.replace_kit(trial.access("site_staff"), third, current=third.kits.get().number, reason="Dropped")
    error_flags.flag_in_error(trial.access("investigator"), third, reason="Not eligible")
    trial.approve(trial.ask_for_manual(trial.put("outage", initials="AB", comment='Two\nlines, "quoted"'), arm="A"))
    trial.amend(**design, modes=[support.mode(variables=["sex", "smoker"], ratios=[2, 1])], preserve_ratio=True)
    trial.enroll(6)
    cuts.make_cut(trial.access("statistician"))
    trial.put("next", smoker=1)


def from_lists():
    trial = Trial.of(slug="list", method="list", modes=[])
    statistician = trial.access("statistician")
    workbook = short_form_workbook(["A", "P"], block_sizes=[2, 4], length=24, factors={"sex": ["F", "M"]})
    schedule = schedules.create_draft(statistician, {"blocks.xlsx": workbook}, live=True)
    schedules.generate(statistician, schedule)
    support.run_jobs()
    schedule.refresh_from_db()
    jobs.start_with_schedule(statistician, schedule, Answers())
    support.run_jobs()
    trial.enroll(10)
    trial.put("next")


def by_cluster():
    trial = Trial(cluster_project(slug="clusters"))
    statistician = trial.access("statistician")
    blocks.draw(statistician, scored_block(statistician, 0, 8), acknowledged=True)
    for site in range(8):
        trial.enroll(1, f"P{site}")
    trial.put("next", "P3")


def with_three_randomizations():
    """By updated chances, with a twin; another is made with it, and a later one has an arm only for women."""
    heparin = {"field": "second", "together_with": "main", "modes": [support.mode("HN")]}
    diets = [{"code": "U"}, {"code": "D", "available_if": '[sex] = "F"'}]
    diet = platform.DIET | {"after": "main", "control": "U", "modes": [{"arms": diets}]}
    fields = [platform.FIELDS[0], TWIN, *platform.FIELDS[1:]]
    project = platform.make_project(simple(same_arm_as="twin_of"), fields, "platform", heparin=heparin, diet=diet)
    make_report(project)
    trial = Trial(project)
    linked = User.objects.create_user("linked")
    Identity.objects.create(user=linked, issuer="https://sign-in.example.org", subject="1", known_as="linked")
    trial.enroll(4)
    set_chances(trial.project, "A,P\n0.7,0.3\n")
    platform.allocate(trial.project, "diet", *trial.enroll(6))
    trial.randomize("twin", twin_of="1")
    trial.put("next")


def with_visits():
    trial = Supplied.of(slug="crossover", **CROSSOVER)
    trial.load(A=9, B=9, C=9)
    first, second, _ = trial.enroll(3)
    accountability.record_return(trial.access("site_staff"), first, first_kits(first)[0], units=2)
    for record, visit in [(first, "period_2"), (second, "period_2"), (first, "period_3")]:
        trial.dispense(record, visit)
    trial.put("next")


def stepped_wedge():
    """Its steps are far enough ahead that "next" stays in the control period."""
    document = {"slug": "wedge", "sites": wedges.SITES, "randomization": support.DESIGN | wedges.WEDGE}
    trial = Trial(support.load_project(document, wedges.FIELDS)[0])
    statistician = trial.access("statistician")
    blocks.draw(statistician, scored_block(statistician, 0, 8, keep=100), acknowledged=True)
    step_dates.set_dates(statistician, [date(2099, month, 1) for month in (3, 5, 7, 9)], notice_days=14)
    for site in range(4):
        trial.enroll(1, f"P{site}")
    trial.put("next", "P5")


TRIALS = [minimized, from_lists, by_cluster, with_three_randomizations, with_visits, stepped_wedge]
