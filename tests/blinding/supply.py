"""A world's blinded crossover, with visits, types and all that can happen to its kits."""

import random

from django.utils import timezone

from randomization.conduct.code_breaks import break_code
from randomization.kits import accountability, importing, resupply, sheets, shipments, supply, visits
from randomization.kits.replacing import replace_kit
from tests import support
from tests.kits.support import FIELDS, first_kits
from trials.actions.people.members import add_member

DESIGN = {
    "fields": FIELDS,
    "kits": True,
    "kit_field": "first_kits",
    "modes": [{"variables": ["sex"], "arms": [{"code": "A", "periods": "A,P"}, {"code": "P", "periods": "P,A"}]}],
    "visits": [
        {"name": "start", "period": 1, "type": '"low"', "min_days_left": 7},
        {
            "name": "second",
            "period": 2,
            "type": "[dose]",
            "kits": 2,
            "day": 14,
            "min_days_left": 1,
            "kit_field": "later_kits",
        },
        {"name": "third", "period": 2, "type": "[dose]", "min_days_left": 7, "day": 28},
    ],
}


def supplied(draw, staff, hunch):
    """Participant 1 is due a visit. For "twin" the shelf has only one arm, which is theirs in just one world."""
    project = support.make_project("supplied", **DESIGN)
    staff(project)
    # The crawl does not sign in as these two, who can read their own reasons and the code that they broke.
    add_member(project, "tester", username="night_nurse", role="site_staff")
    add_member(project, "tester", username="on_call", role="investigator")
    pharmacist, nurse = (support.signer(project, name).access for name in ("pharmacist", "night_nurse"))
    north = project.sites.get(code="north")
    _stock(pharmacist, north)
    _move_here(pharmacist, "AP"[draw(b"", "moved", 1) < 0.5], hunch)
    doses = {"1": "low", "2": "low", "3": "low", "twin": "high"}
    first, stopped, unblinded, _ = [support.put(project, name, sex="F", dose=dose) for name, dose in doses.items()]
    support.allocate_all(project)
    (used,), (lost, _) = first_kits(first), visits.dispense(nurse, first, "second")
    replace_kit(nurse, first, current=lost, reason=hunch)
    accountability.record_return(nurse, first, used, units=2)
    accountability.destroy_kits(pharmacist, [used], reason=hunch)
    visits.dispense(nurse, stopped, "third", reason=hunch)
    visits.set_stopped(nurse, stopped, stopped=True, reason=hunch)
    break_code(support.signer(project, "on_call"), stopped, reason=hunch, period=2)
    sheets.print_sheets(pharmacist, north, sheets.KITS, [])
    opened = {"name": first_kits(unblinded)[0], "opened_by": "on call", "at": timezone.now(), "reason": hunch}
    sheets.record_opened_sheet(pharmacist, of=sheets.KITS, **opened)
    resupply.set_level(pharmacist, [north], "low", trigger=9, fill_to=12)
    shipments.quarantine_shipment(pharmacist, resupply.send_proposal(pharmacist, north).number, reason=hunch)
    support.put(project, "ready", sex="F")
    return project


def _move_here(pharmacist, arm, hunch):
    """Somebody whose arm and first kit are imported."""
    project, numbers = pharmacist.project, {"A": "KIT-0100", "P": "KIT-0101"}
    kits = [{"kit": number, "arm": each, "type": "low", "lot": f"OLD-{each}"} for each, number in numbers.items()]
    supply.upload_kits(pharmacist, support.as_csv(kits), "old.csv", accept_predictable=True)
    row = {"record_id": "moved", support.SITE: "north", "sex": "M", "dose": "low", "arm": arm, "fake": "A"}
    options = support.ImportOptions(with_allocations=True, reason=hunch)
    support.import_records(support.shell(project, unblinded=True), support.as_csv([row]), "records.csv", options)
    given = {"record": "moved", "visit": "start", "kit": numbers[arm], "date": "2026-05-06"}
    importing.import_given_kits(pharmacist, support.as_csv([given]), "given.csv", reason=hunch)


def _stock(pharmacist, site):
    """Lot, expiry and stock all differ by arm."""
    kits = [("A", "low")] * 25 + [("P", "low")] * 30 + [("A", "high")] * 4
    rows = [
        {
            "kit": f"KIT-{at:04}",
            "arm": arm,
            "type": kind,
            "lot": f"LOT-{arm}",
            "expires": f"{2030 + (arm == 'A')}-01-31",
        }
        for at, (arm, kind) in enumerate(random.Random(1).sample(kits, len(kits)))
    ]
    supply.upload_kits(pharmacist, support.as_csv(rows), "kits.csv", accept_predictable=True)
    supply.send_kits(pharmacist, site, counts={"A": 10, "P": 12}, kit_type="low")
    supply.send_kits(pharmacist, site, counts={"A": 4}, kit_type="high", accept_one_arm=True)
