"""The demo's two trials with visits: a titration and a crossover."""

import random
from datetime import timedelta

from randomization.allocation.allocate import randomize, waiting
from randomization.kits import accountability, resupply, supply, visits
from randomization.kits.orders import all_types
from randomization.models import Allocation, Randomization
from trials.access import Access
from trials.database import writing
from trials.dictionary.fields import COMPLETE

RECORDS = {"titration": 210, "crossover": 34}
_NOT_RANDOMIZED = 10
_LASTING, _SHORT_DATED = 720, 10


def titrated_participant(chance: random.Random) -> dict[str, object]:
    doses = {"dose_2": chance.choice([5, 10]), "dose_4": chance.choice([10, 20]), "dose_8": chance.choice([10, 20])}
    return {"sex": chance.choice("FM"), "weight": chance.randint(50, 110), "baseline_complete": COMPLETE, **doses}


def crossover_participant(chance: random.Random) -> dict[str, object]:
    return {"sex": chance.choice("FM"), "baseline_complete": COMPLETE}


def stock(statistician: Access, records: int) -> None:
    """Each shelf also has a few kits that are too short-dated to be given."""
    design, sites = Randomization.of(statistician).required_version().spec, list(statistician.project.sites.all())
    today, each = statistician.project.today(), records * 3 // 5
    for kit_type in sorted(all_types(design) or ()):
        for site in sites:
            short = dict.fromkeys(design.treatment_labels, 2)
            made = supply.generate_kits(statistician, short, kit_type=kit_type, expires=today + timedelta(_SHORT_DATED))
            supply.send_kits(statistician, site, counts={}, numbers=[kit[0] for kit in made.content["added"]])
        counts = dict.fromkeys(design.treatment_labels, 2 * each * len(sites))
        supply.generate_kits(statistician, counts, kit_type=kit_type, expires=today + timedelta(_LASTING))
        for site in sites:
            supply.send_kits(statistician, site, counts=dict.fromkeys(counts, each), kit_type=kit_type)
        resupply.set_level(statistician, sites, kit_type, trigger=each // 2, fill_to=each)


def run(access: Access) -> None:
    """A trial under way: a third of those who have had a visit have had the next."""
    records = list(waiting(access))[:-_NOT_RANDOMIZED]
    outcomes = randomize(access, records, source=Allocation.Source.BATCH)
    # One transaction, since waiting for the disk after each would slow the demo's start.
    with writing(access.project):
        for visit in Randomization.of(access).required_version().spec.visits[1:]:
            records = records[: len(records) // 3]
            for record in records:
                visits.dispense(access, record, visit.name)
        for units, outcome in enumerate(outcomes[:5]):
            accountability.record_return(access, outcome.record, outcome.kit, units=units)
