import io
import random
from collections import Counter
from datetime import date, datetime, time, timedelta
from unittest import mock

import pytest
import xlsxwriter
from django.core.exceptions import PermissionDenied

from randomization.kits import supply
from randomization.kits.lists import generate, read_kits
from randomization.kits.predictability import revealing_pattern
from randomization.kits.replacing import replace_kit
from randomization.models import Allocation, Kit
from tests import support
from tests.conduct.support import Trial, arm_of
from tests.html import submit, text, upload
from tests.support import command, exported, mode
from trials.actions.approval import proposals
from trials.errors import Refusal

ARMS = {"A": "Aspirin", "P": "Placebo"}


def test_each_participant_gets_a_kit_of_their_arm_from_their_own_site(kit_trial):
    kit_trial.stock("north", A=8, P=8)
    kit_trial.stock("south", A=8, P=8)
    records = kit_trial.enroll(10, "north") + kit_trial.enroll(4, "south")

    given = Kit.objects.filter(state="given")
    assert {(kit.record, kit.arm, kit.site) for kit in given} == {(each, arm_of(each), each.site) for each in records}
    assert {row["kit"] for row in exported("export_allocations", "trial")} == {kit.number for kit in given}
    assert "Kits given: 14" in command("verify", "trial")[0]


def test_the_kit_is_a_random_one_and_not_the_next(kit_trial):
    kit_trial.stock(A=100, P=100)
    kit_trial.enroll(100)

    states = list(Kit.objects.filter(arm="A").order_by("number").values_list("state", flat=True))
    assert 8 < states[:50].count("given") < 42


@pytest.mark.parametrize("lacking", "AP")
def test_the_refusal_is_the_same_whichever_arm_has_no_kit(kit_trial, lacking):
    kit_trial.stock(**{"A": 5, "P": 5, lacking: 0})
    records = [kit_trial.put(name) for name in range(6)]

    failures = {each.failure for each in support.allocate(kit_trial.project, *records)}

    assert [(each.code, each.field) for each in failures] == [("no_kit", None)]
    assert "No kit can be given" in text(kit_trial.client("site_staff").get(kit_trial.url("randomize/", records[0])))
    assert not Allocation.objects.exists()


def test_only_the_arms_of_the_participants_mode_need_stock(db):
    trial = Trial.of(kits=True, mode_field="cohort", modes=[mode("AP", value="adult"), mode("AC", value="child")])
    trial.stock(A=2, P=2)

    assert trial.randomize(1, cohort="adult").number == 1
    assert trial.randomize(2, cohort="child").failure.code == "no_kit"


def test_a_kit_is_given_until_the_day_that_it_expires_begins_at_the_site(kit_trial):
    pharmacist, south = kit_trial.access("pharmacist"), kit_trial.project.sites.get(code="south")
    last_day = kit_trial.project.today(south) + timedelta(days=1)
    supply.generate_kits(pharmacist, {"A": 3, "P": 3}, expires=last_day + timedelta(days=1))
    supply.send_kits(pharmacist, south, counts={"A": 3, "P": 3})
    midnight = datetime.combine(last_day + timedelta(days=1), time.min, kit_trial.project.zone(south))

    for name, moment, refused in ((1, midnight - timedelta(minutes=2), False), (2, midnight, True)):
        with mock.patch("django.utils.timezone.now", return_value=moment):
            assert bool(kit_trial.randomize(name, "south").failure) == refused
    assert support.verification(kit_trial.project) is None


def test_a_failure_after_the_kit_is_picked_gives_it_back(kit_trial):
    kit_trial.stock(A=1, P=1)

    with mock.patch("randomization.allocation.ledger.Journal.write", side_effect=OSError), pytest.raises(OSError):  # noqa: PT011
        kit_trial.randomize(1)

    assert list(Kit.objects.values_list("state", flat=True)) == ["in_stock"] * 2


def test_a_damaged_kit_is_replaced_once_however_often_the_button_is_pressed(kit_trial):
    kit_trial.stock(A=4, P=4)
    outcome, staff = kit_trial.randomize(1), kit_trial.client("site_staff")
    page = staff.get(kit_trial.url("replace-kit/", outcome.record))

    answers = [text(submit(staff, page, reason="Dropped")) for _ in range(2)]

    old, new = Kit.objects.get(state="replaced"), Kit.objects.get(state="given")
    assert (old.number, new.arm) == (outcome.kit, arm_of(outcome.record))
    assert f"kit {new.number}" in answers[0]
    assert "nothing was replaced" in answers[1]
    assert support.verification(kit_trial.project) is None


def test_a_blinded_replacement_needs_every_arm_in_stock_but_a_pharmacists_does_not(kit_trial):
    kit_trial.stock(A=3, P=3)
    outcome = kit_trial.randomize(1)
    others = Kit.objects.exclude(arm=arm_of(outcome.record)).values_list("number", flat=True)
    supply.withdraw_kits(kit_trial.access("pharmacist"), list(others), reason="Recalled")

    with pytest.raises(Refusal, match="No kit can be given"):
        replace_kit(kit_trial.access("site_staff"), outcome.record, current=outcome.kit, reason="Dropped")
    assert replace_kit(kit_trial.access("pharmacist"), outcome.record, current=outcome.kit, reason="Dropped")


def test_a_data_manager_enters_an_outage_by_its_kit(kit_trial):
    kit_trial.stock(A=1, P=1)
    elsewhere = kit_trial.stock("south", A=1, P=1).content["kits"][0]
    record, kit = kit_trial.put(1), Kit.objects.get(arm="P", site__code="north").number
    refusals = set()
    for wrong in (elsewhere, "nothing"):
        with pytest.raises(Refusal) as refusal:
            kit_trial.ask_for_manual(record, "data_manager", kit=wrong)
        refusals.add(str(refusal.value))
    proposals.decline(kit_trial.access("investigator"), kit_trial.ask_for_manual(record, "data_manager", kit=kit), "No")

    request = kit_trial.ask_for_manual(record, "data_manager", kit=kit)
    assert kit_trial.randomize(2).failure.code == "no_kit"
    kit_trial.approve(request)

    assert (len(refusals), arm_of(record), record.kits.get().number) == (1, "P", kit)
    assert support.verification(kit_trial.project) is None


def test_pharmacists_are_warned_of_low_stock_and_nobody_else_is(kit_trial, sent):
    kit_trial.stock("south", A=9, P=9)
    kit_trial.stock(A=3, P=3)
    assert "running low" not in text(kit_trial.client("pharmacist").get(kit_trial.url("allocations/")))

    mail = sent(lambda: kit_trial.randomize(1))

    assert [role for role, said in mail.items() if "low stock" in said] == ["pharmacist"]
    assert "running low at North Clinic" in text(kit_trial.client("pharmacist").get(kit_trial.url("allocations/")))
    assert "running low" not in text(kit_trial.client("data_manager").get(kit_trial.url("allocations/")))
    assert kit_trial.client("data_manager").get(kit_trial.url("kits/")).status_code == 403


def test_a_site_pharmacist_receives_a_shipment_and_sees_only_their_own_kits(kit_trial):
    south = kit_trial.stock("south", A=1, P=1).content["kits"]
    depot = kit_trial.client("pharmacist")
    submit(depot, depot.get(kit_trial.url("kits/generate/")), arm_0=2, arm_1=2)
    north = kit_trial.project.sites.get(code="north")
    assert "Packing list" in text(
        submit(depot, depot.get(kit_trial.url("kits/send/")), site=north.pk, arm_0=2, arm_1=2)
    )
    assert kit_trial.randomize(1).failure.code == "no_kit"

    name = kit_trial.at_site("pharmacist", "north")
    local = kit_trial.client(name)
    submit(local, local.get(kit_trial.url("kits/")))

    assert kit_trial.randomize(1).number == 1
    listed = local.get(kit_trial.url("downloads/kits.csv")).getvalue().decode()
    assert (len(listed.splitlines()), any(number in listed for number in south)) == (5, False)
    with pytest.raises(Refusal, match="no unused kit"):
        supply.withdraw_kits(kit_trial.access(name), south, reason="Not mine")
    with pytest.raises(PermissionDenied):
        supply.generate_kits(kit_trial.access(name), {"A": 1})


def test_a_list_whose_numbers_predict_the_arm_is_flagged(kit_trial):
    rows = support.as_csv([{"kit": 1000 + at, "arm": "AP"[at % 2]} for at in range(40)])
    pharmacist = kit_trial.client("pharmacist")
    page = pharmacist.get(kit_trial.url("kits/upload/"))

    assert "predicts its arm" in text(submit(pharmacist, page, file=upload("k.csv", rows)))
    assert not Kit.objects.exists()
    assert "predicts its arm" in text(submit(pharmacist, page, file=upload("k.csv", rows), accept_predictable="on"))
    assert Kit.objects.count() == 40


def test_a_list_uploaded_twice_is_refused_for_that_and_not_for_a_pattern(kit_trial):
    arms = random.Random(1).sample("AP" * 20, 40)
    rows = ("kit,arm\n" + "".join(f"{1000 + at},{arm}\n" for at, arm in enumerate(arms))).encode()
    supply.upload_kits(kit_trial.access("pharmacist"), rows, "k.csv")

    with pytest.raises(Refusal, match="already a kit 1000"):
        supply.upload_kits(kit_trial.access("pharmacist"), rows, "k.csv")


@pytest.mark.parametrize("size", [20, 200, 4000])
@pytest.mark.parametrize(
    "kit",
    [
        lambda at, size: (f"{at}", "AP"[at < size // 2]),
        lambda at, size: (f"{at}", "AP"[at % 2]),
        lambda at, size: (f"{at}", "AAPP"[at % 4]),
        lambda at, size: (f"{at}", "APC"[at % 3]),
        lambda at, size: (f"{'XY'[at * 7 % 11 < 5]}-{at}", "AP"[at * 7 % 11 < 5]),
    ],
)
def test_telling_numbers_are_found(kit, size):
    assert revealing_pattern(*zip(*(kit(at, size) for at in range(size)), strict=True))


def test_shuffled_and_generated_lists_are_rarely_flagged():
    chance, flagged = random.Random(5), Counter()
    for size in [12, 40, 200] * 12:
        flagged[bool(revealing_pattern(list(map(str, range(size))), chance.sample("AP" * size, size)))] += 1
    kits = generate({"A": 1500, "P": 1500}, [], lot="", expires=None)

    assert flagged[True] <= 1
    assert revealing_pattern(*zip(*(kit[:2] for kit in kits), strict=True)) == ""


def test_a_kit_list_is_read_as_people_write_it():
    data = b"Shipment 4\n\nKit Number;Treatment;Expiry date\n007;placebo;25/12/2031\n7;A;03/04/2031\n8;A;2031-02\n"

    assert [kit[:4] for kit in read_kits(data, "k.csv", ARMS)] == [
        ("007", "P", "", "2031-12-25"),
        ("7", "A", "", "2031-04-03"),
        ("8", "A", "", str(date(2031, 2, 28))),
    ]


@pytest.mark.parametrize("month", ["Jun 2030", "JUN-2030", "June2030", "2030/06", "6.2030"])
def test_a_month_alone_expires_on_its_last_day(month):
    assert read_kits(f"kit,arm,expires\n1,A,{month}".encode(), "k.csv", ARMS)[0].expires == "2030-06-30"


def test_a_date_against_the_stated_order_and_a_number_too_long_for_a_workbook_are_refused():
    with pytest.raises(Refusal, match="25/04/2031 is no date in the stated order"):
        read_kits(b"kit,arm,expires\n1,A,25/04/2031", "k.csv", ARMS, "mdy")
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream) as book:
        book.add_worksheet().write_row(0, 0, ["kit", "arm"])
        book.worksheets()[0].write_row(1, 0, [1234567890123450000, "A"])
    with pytest.raises(Refusal, match="Row 2, column kit"):
        read_kits(stream.getvalue(), "k.xlsx", ARMS)


@pytest.mark.parametrize(
    ("data", "named"),
    [
        ("kit,arm\n1,A\n1,P", "Row 3, column kit: 1 is also in row 2"),
        ("kit,arm\n1,B", "Row 2, column arm"),
        ("kit,arm\n=1+1,A", "Row 2, column kit"),
        ("kit,arm,expires\n1,A,03/04/2031", "day or the month comes first"),
        ("kit,arm,expires\n1,A,", "write a date"),
        ("kit,arm,expires\n1,A,04/25/2031\n2,A,25/04/2031", "with the day first and with the month first"),
        ("kit,arm,best before\n1,A,2031-01-01", 'column "best before"'),
        ("kit,lot\n1,A", 'no column "arm"'),
    ],
)
def test_a_bad_kit_list_names_its_fault(data, named):
    with pytest.raises(Refusal, match=named):
        read_kits(data.encode(), "k.csv", ARMS)


def test_the_command_supplies_a_site(kit_trial, tmp_path):
    (tmp_path / "k.csv").write_text("kit,arm,lot\nX1,A,L\nX2,P,L\n")
    generate = ["generate", "A=2", "P=2", "--lot", "L"]
    steps = [generate, ["upload", tmp_path / "k.csv"], ["withdraw", "X1", "--reason", "Wet"]]
    assert [command("kits", "trial", *step)[1] for step in steps] == [None] * 3
    assert "already a kit X1" in command("kits", "trial", *steps[1])[1]
    assert "has 2 unexpired kits of A" in command("kits", "trial", "send", "north", "A=3")[1]

    sent, _ = command("kits", "trial", "send", "north", "A=2", "--kit", "X2")

    in_stock = [row["kit"] for row in exported("kits", "trial", "export") if row["state"] == "in_stock"]
    assert sent.split() == in_stock
    kit_trial.put(1)
    assert '"kit": ' in command("randomize", "trial", "1", "--json")[0]


def test_a_shipment_of_one_arm_takes_a_statement_that_nobody_blinded_sees_it(kit_trial):
    supply.generate_kits(kit_trial.access("pharmacist"), {"A": 4, "P": 4})
    client, north = kit_trial.client("pharmacist"), kit_trial.project.sites.get(code="north").pk
    page = client.get(kit_trial.url("kits/send/"))

    assert "All are of one arm" in text(submit(client, page, site=north, arm_0=2))
    assert "All are of one arm" in command("kits", "trial", "send", "north", "P=2")[1]
    assert Kit.objects.filter(state="depot").count() == 8

    assert "2 kits sent" in text(submit(client, page, site=north, arm_0=2, accept_one_arm="on"))
    assert command("kits", "trial", "send", "north", "P=2", "--accept-one-arm")[1] is None


def test_generated_kits_cannot_be_told_from_earlier_ones_by_arm(kit_trial):
    pharmacist = kit_trial.access("pharmacist")
    supply.upload_kits(pharmacist, support.as_csv([{"kit": f"K{at}", "arm": "A"} for at in range(30)]), "a.csv")

    with pytest.raises(Refusal, match="generate every arm in one step"):
        supply.generate_kits(pharmacist, {"P": 30})

    assert Kit.objects.count() == 30


def test_a_site_that_was_low_from_the_start_is_reported(kit_trial, sent):
    kit_trial.stock(A=2, P=2)

    assert "low stock" in sent(lambda: kit_trial.randomize(1))["pharmacist"]
