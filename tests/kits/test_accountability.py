"""Each kit's story, and the sealed sheets."""

import csv
import re
from datetime import timedelta

import pytest
from django.utils import timezone

from randomization.kits import accountability, sheets
from randomization.kits.replacing import replace_kit
from randomization.models import CodeBreak, Kit
from tests import support
from tests.conduct.support import arm_of, inspect
from tests.html import submit, text
from tests.kits.support import crossover, first_kits, titrated
from tests.support import command, entries, exported, verification
from trials.actions.capture.consent import record_withdrawal
from trials.errors import Refusal

pytestmark = [pytest.mark.django_db, pytest.mark.usefixtures("noon")]
LABELS = {"A": "Aspirin", "P": "Placebo"}


def downloaded(trial, name):
    content = trial.client(name).get(trial.url("accountability.csv")).getvalue().decode("utf-8-sig")
    return list(csv.DictReader(content.splitlines()))


def test_a_kits_story_runs_from_the_depot_to_its_destruction():
    trial = titrated(each=0)
    command("kits", "trial", "receive", trial.load("low", A=3, P=3, arrived=False).number)
    record, staff, pharmacist = trial.join(1), trial.client("site_staff"), trial.client("pharmacist")
    (kit,) = first_kits(record)
    assert "Record its return first" in command("kits", "trial", "destroy", kit, "--reason", "C7")[1]

    assert "returned with 4 units" in text(
        submit(staff, staff.get(trial.url(f"return-kit/?kit={kit}", record)), units=4)
    )
    assert "1 kit destroyed" in text(
        submit(pharmacist, pharmacist.get(trial.url("kits/destroy/")), numbers=kit, reason="C7")
    )

    rows = [row for row in downloaded(trial, "pharmacist") if row["kit"] == kit]
    assert [(row["event"], row["site"], row["record"], row["visit"], row["units_returned"]) for row in rows] == [
        ("added", "", "", "", ""),
        ("sent in shipment 2", "north", "", "", ""),
        ("received", "north", "", "", ""),
        ("given", "north", "1", "randomization", ""),
        ("returned", "", "1", "", "4"),
        ("destroyed", "", "", "", ""),
    ]
    assert (rows[-1]["reason"], downloaded(trial, "site_staff")[-1]["reason"]) == ("C7", "")
    assert rows == [row for row in exported("kits", "trial", "accountability") if row["kit"] == kit]
    page = text(pharmacist.get(trial.url(f"accountability/?q={kit}")))
    assert re.findall(r"<li>(Added|Sent|Received|Given|Returned with 4|Destroyed)", page) == [
        *("Added", "Sent", "Received", "Given", "Returned with 4", "Destroyed")
    ]
    assert verification(trial.project) is None


def test_blinded_staff_see_only_what_their_own_participants_were_given():
    trial = titrated()
    trial.load("low", site="south", A=2, P=2)
    record, _ = trial.join(1), trial.join(2, "south")
    (old,) = first_kits(record)
    new = replace_kit(trial.access("site_staff"), record, current=old, reason="Wet")
    name = trial.at_site("site_staff", "north")

    rows = downloaded(trial, name)

    assert [(row["kit"], row["event"]) for row in rows] == [(new, "given"), (old, "given"), (old, f"replaced by {new}")]
    page = text(trial.client(name).get(trial.url("accountability/")))
    assert {kit for kit in Kit.objects.values_list("number", flat=True) if f">{kit}<" in page} == {old, new}
    assert not re.search("Aspirin|Placebo|shipment", page)


def test_a_return_is_taken_after_a_withdrawal_and_corrected_only_with_a_reason():
    trial = titrated()
    record, other = trial.join(1), trial.join(2)
    (kit,) = first_kits(record)
    record_withdrawal(trial.access("investigator"), record, reason="Left")

    assert "was not given a kit" in command("kits", "trial", "return", other.name, kit, "--units", 1)[1]
    assert "from 0 to" in command("kits", "trial", "return", "1", kit, "--units", -1)[1]
    assert [command("kits", "trial", "return", "1", kit, "--units", 5)[1] for _ in range(2)] == [None, None]
    assert "give a reason" in command("kits", "trial", "return", "1", kit, "--units", 6)[1]
    assert command("kits", "trial", "return", "1", kit, "--units", 6, "--reason", "Recounted")[1] is None

    assert [each.details["units"] for each in entries(trial.project, "kit_returned")] == [5, 6]
    assert verification(trial.project) is None


def test_an_unused_kit_that_is_destroyed_is_never_given():
    trial = titrated(each=1)
    kit = Kit.objects.filter(type="low").first().number

    accountability.destroy_kits(trial.access("pharmacist"), [kit], reason="Crushed")

    assert trial.randomize(1).failure.code == "no_kit"
    assert "destroyed already" in command("kits", "trial", "destroy", kit, "--reason", "Again")[1]


def test_a_pharmacist_prints_a_sheet_for_each_kit_or_participant_and_that_is_audited():
    trial = titrated(each=3)
    record, pharmacist = trial.join(1), trial.client("pharmacist")
    form = pharmacist.get(trial.url("kits/sheets/"))

    of_kits, of_people = (
        text(submit(pharmacist, form, site=trial.site().pk, of=each)) for each in ("kits", "participants")
    )

    inside = r'<h2>(?:Kit|Participant) (\w+).*?"inside"><p>(\w+)'
    assert dict(re.findall(inside, of_kits, re.S)) == {kit.number: LABELS[kit.arm] for kit in Kit.objects.all()}
    assert re.findall(inside, of_people, re.S) == [("1", LABELS[arm_of(record)])]
    printed = [
        (each.actor, each.details["of"], each.details["count"])
        for each in entries(trial.project, "sealed_sheets_printed")
    ]
    assert printed == [("pharmacist", "kits", 12), ("pharmacist", "participants", 1)]
    assert "not kits at" in text(submit(pharmacist, form, site=trial.site().pk, names="1234"))
    assert trial.client("investigator").get(trial.url("kits/sheets/")).status_code == 403
    elsewhere = trial.client(trial.at_site("pharmacist", "south"))
    assert "Aspirin" not in text(submit(elsewhere, form, site=trial.site().pk))


def test_a_sheet_from_a_test_run_says_so(sign_in):
    project = support.make_project(kits=True)
    support.command("kits", "trial", "generate", "A=1", "P=1")
    support.command("kits", "trial", "send", "north", "A=1", "P=1")
    pharmacist = sign_in(project, "pharmacist")

    page = submit(pharmacist, pharmacist.get("/projects/trial/kits/sheets/"), site=project.sites.get(code="north").pk)

    assert text(page).count("not a code of the real trial") == 2


def test_an_opened_sheet_is_recorded_as_a_code_break(sent, tmp_path):
    trial = titrated()
    record, pharmacist = trial.join(1), trial.client("pharmacist")
    form = pharmacist.get(trial.url("kits/sheets/opened/"))
    told = {"name": first_kits(record)[0], "opened_by": "the night doctor", "reason": "Bleeding"}
    assert "future" in text(submit(pharmacist, form, **told, at="2999-01-01T00:00"))

    letters = sent(lambda: submit(pharmacist, form, **told, at=f"{timezone.now() - timedelta(hours=1):%Y-%m-%dT%H:%M}"))

    assert "the night doctor has broken the code" in letters["investigator"]
    assert "Code broken" in text(trial.client("site_staff").get(trial.url("", record)))
    assert "sealed sheet was opened by the night doctor" in text(trial.client("monitor").get(trial.url("audit/")))
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


def test_an_unused_kit_whose_sheet_was_opened_is_withdrawn_and_a_crossovers_tells_one_period():
    trial = crossover()
    record = trial.join(1)
    (given,), unused = trial.dispense(record, "period_2"), Kit.objects.filter(record=None).first()

    for name in (given, unused.number):
        sheets.record_opened_sheet(
            trial.access("pharmacist"),
            of="kits",
            name=name,
            opened_by="x",
            at=timezone.now(),
            reason="y",
            is_unused=True,
        )

    assert (CodeBreak.objects.get().period, Kit.objects.get(pk=unused.pk).state) == (2, "withdrawn")
    (sheet,) = sheets.print_sheets(trial.access("pharmacist"), trial.site(), "participants", [])
    assert sheet.secret[1:] == [f"Period {at}: {each}" for at, each in enumerate(arm_of(record), 1)]
    with pytest.raises(Refusal, match="none of your"):
        sheets.record_opened_sheet(
            trial.access("pharmacist"), of="participants", name="9", opened_by="x", at=timezone.now(), reason="y"
        )
