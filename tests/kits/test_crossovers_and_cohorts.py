from unittest import mock

import pytest
from django.core.exceptions import PermissionDenied

from randomization.conduct.code_breaks import break_code
from randomization.kits import resupply, stock
from randomization.kits.replacing import replace_kit
from randomization.lists import holds
from randomization.lists import stock as list_stock
from randomization.lists.server import ListServer
from randomization.models import Kit
from tests import support
from tests.conduct.support import arm_of, inspect
from tests.html import Page, submit, text
from tests.kits.support import CROSSOVER, FIELDS, SEQUENCES, Supplied, contents, crossover
from tests.lists import support as lists
from tests.support import command, entries, verification
from trials.dictionary.fields import FieldSpec
from trials.errors import Refusal

pytestmark = [pytest.mark.django_db, pytest.mark.usefixtures("noon")]
DOSES = ("D10", "P10", "D20", "P20")


def test_each_period_gives_the_treatment_that_the_sequence_has_there(tmp_path):
    trial = crossover()
    records = [trial.join(name) for name in range(3)]

    given = {arm_of(each): [trial.dispense(each, f"period_{at}") for at in (1, 2, 3)] for each in records}

    assert {arm: "".join(contents(kits)[0][0] for kits in visits) for arm, visits in given.items()} == {
        each: each for each in SEQUENCES
    }
    arm = arm_of(records[0])
    assert contents([replace_kit(trial.access("site_staff"), records[0], current=given[arm][1][0], reason="Wet")]) == [
        (arm[1], "")
    ]
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


@pytest.mark.parametrize("lacking", "ABC")
def test_a_period_needs_every_treatment_on_the_shelf(lacking):
    trial = crossover()
    record = trial.join(1)
    command(
        "kits",
        "trial",
        "withdraw",
        *Kit.objects.filter(arm=lacking, record=None).values_list("number", flat=True),
        "--reason",
        "x",
    )

    with pytest.raises(Refusal, match="No kit can be given"):
        trial.dispense(record, "period_2")


def test_a_code_break_can_reveal_one_period_alone():
    trial = crossover()
    record, doctor = trial.join(1), trial.client("investigator")
    url, sequence, signed = (
        trial.url("break-code/", record),
        arm_of(record),
        {"reason": "Rash", "password": support.PASSWORD},
    )
    assert f"Period 1 alone: kit {record.kits.get().number}<" in text(doctor.get(url))
    assert "Nothing was done" in text(submit(doctor, doctor.get(url), **signed))

    shown = text(submit(doctor, doctor.get(url), **signed, period=2))

    assert f'Period 2</dt><dd class="headline">{sequence[1]}<' in shown
    assert not any(each in shown for each in (sequence, "Period 1", "Period 3"))
    assert "period 2" in entries(trial.project, "arm_seen")[-1].details["where"]
    assert sequence in text(doctor.post(f"{url}?another", signed | {"period": 0}, follow=True))
    with pytest.raises(Refusal, match="no period 4"):
        break_code(trial.signer("investigator"), record, reason="Rash", period=4)
    assert "Code breaks: 2" in command("verify", "trial")[0]


def test_a_live_sequence_cannot_change():
    trial = crossover()
    arms = [{"code": each, "periods": ",".join(reversed(each))} for each in SEQUENCES]

    with pytest.raises(Refusal, match="these cannot change"):
        trial.amend(**CROSSOVER | {"modes": [{"variables": ["sex"], "arms": arms}]})


def activated(folder, **tabs):
    (workbook := folder / "workbook").mkdir()
    for tab, lines in tabs.items():
        (workbook / f"{tab}.csv").write_text(lines)
    assert (
        command("schedule", workbook, "--seeds", *lists.SEEDS, "--live", "--out", folder / "out", "--no-workbook")[1]
        is None
    )
    return lists.activate(folder / "out")


def test_a_schedule_whose_periods_are_not_the_designs_is_refused(tmp_path):
    Supplied.of(**CROSSOVER | {"method": "list"})

    refusal = activated(
        tmp_path,
        Treatments='Code,Periods\nABC,"A,B,C"\nBCA,"B,C,A"\nCAB,"C,B,A"\n',
        Blocks='BlockKind,Treatments,Permute\nall,"ABC,BCA,CAB",Y\n',
        Schemes="Scheme,SuperBlock,BlockKind,Count\nS,1,all,4\n",
        Segments="Segment,Scheme\nMain,S\n",
    )

    assert "has the periods C,B,A in the schedule's Treatments tab, but C,A,B in the design" in refusal


def escalation(folder, **design):
    """Two cohorts, each of two sentinels and then four more. Only the first cohort's kits exist."""
    level = FieldSpec(
        "level", "follow_up", type="radio", choices_or_formula=" | ".join(f"{each}, {each}" for each in DOSES)
    )
    arms = {
        "method": "list",
        "field": "level",
        "fake_field": "",
        "modes": [{"arms": [{"code": each} for each in DOSES]}],
    }
    trial = Supplied.of(fields=[*FIELDS, level], kits=True, **arms, **design)
    refusal = activated(
        folder,
        Blocks='BlockKind,Treatments,Permute\ntwo,"A,P",Y\nfour,"A,A,P,P",Y\n',
        Schemes="Scheme,SuperBlock,BlockKind,Count\nS,1,two,1\nS,2,four,1\n",
        Cohorts='Cohort,Kind,Doses\nC1,Dose,"A=D10, P=P10"\nC2,Dose,"A=D20, P=P20"\n',
        Segments="Segment,CohortKind,Scheme\nEscalation,Dose,S\n",
    )
    assert refusal is None
    trial.load(D10=9, P10=9)
    return trial


@pytest.mark.parametrize(
    "visits", [[], [{"name": "first", "min_days_left": 7}, {"name": "second", "min_days_left": 7}]]
)
def test_the_stock_check_covers_only_what_the_open_cohort_can_need(tmp_path, visits):
    trial = escalation(tmp_path, visits=visits)
    pharmacist, statistician = trial.access("pharmacist"), trial.access("statistician")

    records = [trial.join(name) for name in range(6)]

    assert [place.low for place in stock.stock(pharmacist) if place.site == trial.site()] == [[]]
    list_stock.switch(statistician, {"cohort": "C2"}, to_open=True)
    assert trial.randomize(7).failure.code == "no_kit"
    assert replace_kit(trial.access("site_staff"), records[0], current=records[0].kits.get().number, reason="Wet")
    assert not visits or trial.dispense(records[0], "second")
    assert command("kits", "trial", "generate", "D20=4", "P20=4", "--lot", "Later")[1] is None
    resupply.set_level(pharmacist, [trial.site()], "", trigger=0, fill_to=2)
    assert command("kits", "trial", "send", "north", "D20=4", "P20=4")[1] is None
    assert arm_of(trial.join(7)) in ("D20", "P20")
    assert verification(trial.project) is None


@pytest.mark.parametrize("releaser", ["statistician", "investigator"])
def test_a_superblock_is_held_until_it_is_released(tmp_path, releaser):
    trial = escalation(tmp_path, hold_superblocks=True)
    client, url = trial.client(releaser), trial.url("lists/release/")
    assert "No list is waiting" in text(client.get(url))
    assert {arm_of(trial.join(name)) for name in (1, 2)} == {"D10", "P10"}

    assert trial.randomize(3).failure.code == "superblock_held"
    for name in ("site_staff", "pharmacist", "data_manager", trial.at_site("investigator", "north")):
        with pytest.raises(PermissionDenied):
            holds.release(trial.access(name), "Escalation, C1", 2, reason="Fine")
    assert url in Page(client.get(trial.url("records/"))).links
    page = client.get(url)
    assert "Nothing was done" in text(submit(client, page))
    assert "It is released" in text(submit(client, page, reason="The sentinels are well"))

    assert [trial.randomize(name).number for name in range(3, 7)] == [3, 4, 5, 6]
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


def test_the_command_releases_only_the_superblock_that_waits(tmp_path):
    trial = escalation(tmp_path, hold_superblocks=True)
    trial.enroll(2)

    assert "not waiting at superblock 3" in command("release_superblock", "trial", 3, "--reason", "Well")[1]
    assert command("release_superblock", "trial", 2, "--reason", "Well")[1] is None
    assert trial.enroll(1)


def test_both_verifiers_catch_a_superblock_that_was_not_released(tmp_path):
    trial = escalation(tmp_path, hold_superblocks=True)
    with mock.patch.object(ListServer, "held_superblock", return_value=None):
        trial.enroll(3)

    assert "Allocation 3" in verification(trial.project)
    with mock.patch("trials.actions.conduct.archive.verify", return_value=mock.Mock(mismatch=None)):
        assert "had not been released" in inspect(trial.archive(tmp_path))
