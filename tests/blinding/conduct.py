"""The live trials of a world: one to which everything has happened, and one whose codes are released."""

import random
from datetime import date
from unittest import mock

from django.utils import timezone

from randomization.conduct import cuts, manual
from randomization.conduct.code_breaks import break_code
from randomization.conduct.error_flags import flag_in_error
from randomization.design import amendments
from randomization.kits import supply
from randomization.kits.replacing import replace_kit
from randomization.models import Allocation
from tests import support
from trials.actions.approval import proposals
from trials.actions.capture.erasure import erase_identifiers
from trials.actions.capture.records import move_record
from trials.actions.conduct import archive, life_cycle
from trials.actions.people.members import add_member

DESIGN = {"kits": True, "duplicate_fields": ["initials"], "target": 50}


def eventful(staff, hunch):
    """`hunch` differs from world to world, and is in each reason that somebody who suspects an arm might type."""
    project = support.make_project("live", **DESIGN)
    staff(project)
    add_member(project, "tester", username="on_call", role="investigator")
    support.go_live(project)

    def signer(name):
        return support.signer(project, name)

    _stock(signer("pharmacist").access)
    records = [support.put(project, str(name), sex="FM"[name % 3 == 0], initials=f"X{name}") for name in range(1, 10)]
    support.allocate_all(project)
    first = Allocation.objects.get(record=records[0])
    support.import_rows(project, [{"record_id": "1", "sex": "M"}], reason=hunch)
    break_code(signer("on_call"), records[0], reason=hunch)
    replace_kit(signer("on_call").access, records[0], current=records[0].kits.get().number, reason=hunch)
    flag_in_error(signer("on_call").access, records[1], reason=hunch)
    for name in ("declined", "approved", "waiting"):
        record = support.put(project, name, sex="F")
        request = manual.propose(signer("statistician"), record, at=timezone.now(), arm=first.arm, reason=hunch)
        if name == "approved":
            proposals.approve(signer("investigator"), request)
        elif name == "declined":
            proposals.decline(signer("on_call").access, request, hunch)
    move_record(support.shell(project), records[2], site=project.sites.get(code="south"), reason=hunch)
    erase_identifiers(signer("on_call"), records[3], reason=hunch)
    spare = project.run.kits.filter(state="depot").values_list("number", flat=True)
    supply.withdraw_kits(signer("pharmacist").access, list(spare), reason=hunch)
    life_cycle.set_status(signer("statistician"), "paused", reason=hunch)
    life_cycle.set_status(signer("on_call"), "live", reason=hunch)
    cuts.make_cut(signer("statistician").access)
    support.make_project("live", **DESIGN | {"target": 60})
    proposals.approve(
        signer("investigator"), amendments.propose(signer("designer"), restart_counts=False, reason="More")
    )
    support.make_project("live", **DESIGN | {"target": 70})
    support.put(project, "ready", sex="F")
    support.put(project, "twin", sex="F", initials="X1")
    return project


def released(hunch):
    """Its data managers may see the arms, so it has none. Everybody else stays blind."""
    project = support.make_project("released")
    for role in ("site_staff", "investigator", "monitor", "statistician"):
        add_member(project, "tester", username=role, role=role)
    for role in ("site_staff", "investigator", "monitor"):
        add_member(project, "tester", username="superuser", role=role)
    support.go_live(project)
    support.allocate(project, support.put(project, "1", sex="F"))
    statistician = support.signer(project, "statistician")
    life_cycle.set_status(statistician, "locked", reason=hunch)
    life_cycle.release_codes(statistician, reason="Done")
    archive.start_archive(statistician.access)
    support.run_jobs()
    return project


def _stock(pharmacist):
    """Lot, expiry and stock all differ by arm. The first kit has expired, so it is there for a manual allocation."""
    arms = random.Random(1).sample("A" * 12 + "P" * 16, 28)
    rows = [
        {
            "kit": f"KIT-{at:04}",
            "arm": arm,
            "lot": f"LOT-{arm}",
            "expires": f"{2000 if at == 0 else 2030 + (arm == 'A')}-01-31",
        }
        for at, arm in enumerate(arms)
    ]
    supply.upload_kits(pharmacist, support.as_csv(rows), "kits.csv", accept_predictable=True)
    north = pharmacist.project.sites.get(code="north")
    with mock.patch("trials.models.Project.today", return_value=date(2000, 1, 1)):
        supply.send_kits(pharmacist, north, counts={}, numbers=[row["kit"] for row in rows[:-1]])
