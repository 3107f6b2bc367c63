import random
from collections import Counter
from datetime import timedelta

import pytest
from django.core.exceptions import PermissionDenied

from randomization.kits import resupply, shipments, stock, supply, visits
from randomization.kits.forecast import Forecast
from randomization.models import Kit, Randomization
from tests.conduct.support import arm_of
from tests.html import Page, submit, text
from tests.kits.support import VISITS, Supplied, first_kits, titrated
from tests.support import command, exported, verification
from trials.actions.approval import proposals
from trials.errors import Refusal

pytestmark = [pytest.mark.django_db, pytest.mark.usefixtures("noon")]


def with_levels(trigger=2, fill_to=6, depot=50, **design):
    trial = titrated(each=0, **design)
    for kit_type in ("low", "high"):
        trial.load(kit_type, site=None, A=depot, P=depot)
    assert (
        command("kits", "trial", "levels", "north", "--type", "low", "--trigger", trigger, "--fill-to", fill_to)[1]
        is None
    )
    return trial


def proposed(weeks=4):
    rows = exported("kits", "trial", "resupply", "--weeks", weeks)
    return {(row["site"], row["type"], row["arm"]): int(row["kits"]) for row in rows}


def low(**counts):
    return {("north", "low", arm): count for arm, count in counts.items()}


@pytest.mark.parametrize(("held", "expected"), [(3, {}), (2, low(A=4, P=4)), (0, low(A=6, P=6))])
def test_a_site_at_its_trigger_level_is_filled_up(held, expected):
    trial = with_levels()
    if held:
        trial.load("low", A=held, P=held)

    assert proposed() == expected


def test_the_visits_due_in_the_coming_weeks_are_added():
    trial = with_levels()
    trial.load("low", A=4, P=4)
    first, second = (trial.join(name, dose="low", weight=90) for name in (1, 2))
    assert {arm_of(first), arm_of(second)} == {"A", "P"}

    assert [proposed(weeks) for weeks in (3, 4, 8)] == [{}, low(A=5, P=5), low(A=8, P=8)]
    for record in (first, second):
        visits.set_stopped(trial.access("site_staff"), record, stopped=True, reason="Rash")
    assert proposed(8) == {}


def test_a_participant_whose_dose_is_not_in_yet_is_taken_to_stay_on_the_last():
    trial = with_levels()
    trial.load("low", A=4, P=4)
    trial.enroll(2)

    assert proposed() == low(A=5, P=5)


def test_kits_on_their_way_count_and_those_that_expire_too_soon_do_not():
    trial = with_levels()
    trial.load("low", A=9, P=9, days=28 + 34)
    assert proposed() == low(A=6, P=6)

    trial.load("low", A=3, P=3, days=28 + 35, arrived=False)

    assert proposed() == {}


def test_a_proposal_never_holds_one_arm_alone():
    trial = with_levels()
    trial.load("low", A=20, P=1)
    assert proposed() == low(A=3, P=5)

    command(
        "kits",
        "trial",
        "withdraw",
        *Kit.objects.filter(arm="A", state="depot").values_list("number", flat=True),
        "--reason",
        "x",
    )

    assert proposed() == {}
    assert "depot is short of Aspirin" in command("kits", "trial", "resupply", "--send", "north")[1]


def test_whatever_is_wanted_and_spare_the_arms_are_mixed_and_the_depot_is_not_overdrawn():
    chance, forecast = random.Random(17), Forecast(Randomization(titrated(each=0).project))
    for _ in range(500):
        wanted, spare = ({arm: chance.randint(0, 9) for arm in "APC"} for _ in range(2))
        counts = resupply._mixed(forecast, wanted, spare)
        assert not counts or (len(counts) == 3 and max(counts.values()) <= 2 * min(counts.values()))
        assert all(count <= spare[arm] for arm, count in counts.items())


def test_two_sites_share_what_the_depot_has():
    with_levels(depot=8)
    command("kits", "trial", "levels", "--type", "low", "--trigger", 2, "--fill-to", 6)

    assert proposed() == low(A=4, P=4) | {("south", "low", "A"): 4, ("south", "low", "P"): 4}


def test_the_pharmacist_sets_levels_and_sends_the_proposal_in_one_step():
    trial = with_levels()
    trial.load("low", site=None, A=9, P=9, days=40)
    pharmacist = trial.client("pharmacist")
    form = pharmacist.get(trial.url("kits/resupply/levels/"))
    assert "above the trigger" in text(submit(pharmacist, form, kit_type="high", trigger=3, fill_to=3))
    page = submit(pharmacist, form, site=trial.site().pk, kit_type="high", trigger=1, fill_to=3)

    answers = [text(submit(pharmacist, page)) for _ in range(2)]

    assert "18 kits sent to North Clinic" in answers[0]
    assert "No shipment is proposed" in answers[1]
    sent = Counter(Kit.objects.filter(state="in_transit").values_list("type", "arm", "expires"))
    assert sent == {(kind, arm, None): count for kind, count in (("low", 6), ("high", 3)) for arm in "AP"}
    assert verification(trial.project) is None


def test_a_proposal_that_has_changed_is_not_sent():
    trial = with_levels()
    pharmacist = trial.client("pharmacist")
    page = pharmacist.get(trial.url("kits/resupply/"))
    trial.load("low", A=1, P=1)

    assert "the stock has changed" in text(submit(pharmacist, page))


def test_only_those_at_the_depot_resupply():
    trial = with_levels()

    for name in ("site_staff", trial.at_site("pharmacist", "north")):
        assert trial.client(name).get(trial.url("kits/resupply/")).status_code == 403
        with pytest.raises(PermissionDenied):
            resupply.send_proposal(trial.access(name), trial.site())


def test_the_chart_shows_when_each_site_and_the_depot_run_out():
    trial = titrated(each=0, visits=[VISITS[0], VISITS[1] | {"kits": 3}])
    trial.load("low", A=40, P=40)
    trial.load("high", A=2, P=2)
    trial.load("high", site=None, A=2, P=2)
    trial.join(1, dose="high")
    today = trial.project.today()

    days = {
        str(each.site): each.day and (each.day - today).days
        for each in Forecast(Randomization(trial.project)).run_outs()
    }

    # From day 28, the one visit due and recruits at 1 in 56 days: the depot's spare kit lasts 19 of those days.
    assert days == {"North Clinic": 28, "None": 28 + 18, "south": None}
    page = text(trial.client("pharmacist").get(trial.url("kits/resupply/")))
    day = today + timedelta(28)
    assert f"{day.day} {day:%b %Y}" in page[page.index("<svg") : page.index("</svg>")]


def test_a_design_without_visits_is_resupplied_too():
    trial = Supplied.of(kits=True)
    trial.load(site=None, A=9, P=9)
    command("kits", "trial", "levels", "north", "--trigger", 1, "--fill-to", 4)

    assert len(command("kits", "trial", "resupply", "--send", "north")[0].split()) == 8


def test_a_shipment_in_quarantine_gives_nothing_until_it_is_released():
    trial = with_levels()
    sent = trial.load("low", A=5, P=5)
    record, pharmacist = trial.join(1, dose="low"), trial.client("pharmacist")
    url = trial.url(f"kits/shipments/{sent.number}/")
    assert f"{url}quarantine/" in Page(pharmacist.get(url)).links

    page = text(submit(pharmacist, pharmacist.get(f"{url}quarantine/"), reason="The fridge failed"))

    assert "9 kits are out of use" in page
    assert f"consider replacing them: {first_kits(record)[0]}" in page
    assert "No kit can be given" in command("dispense", "trial", "1", "week_4")[1]
    assert proposed(0) == low(A=6, P=6)
    with pytest.raises(Refusal, match="in quarantine"):
        supply.send_kits(
            trial.access("pharmacist"),
            trial.site("south"),
            counts={},
            numbers=[Kit.objects.filter(state="quarantine")[0].number],
        )
    assert "9 kits are in stock" in text(submit(pharmacist, pharmacist.get(f"{url}release/"), reason="Stable"))
    assert trial.dispense(record, "week_4")
    assert verification(trial.project) is None


def test_a_shipment_that_was_on_its_way_must_still_be_received_after_its_release():
    trial = titrated(each=0)
    number = trial.load("low", A=2, P=2, arrived=False).number
    with pytest.raises(Refusal, match="no shipment"):
        shipments.quarantine_shipment(trial.access(trial.at_site("pharmacist", "south")), number, reason="Warm")

    assert command("kits", "trial", "quarantine", number, "--reason", "Warm")[1] is None
    assert "Release it first" in command("kits", "trial", "receive", number)[1]
    assert command("kits", "trial", "release", number, "--reason", "Stable")[1] is None

    assert trial.randomize(1).failure.code == "no_kit"
    assert command("kits", "trial", "receive", number)[1] is None
    assert trial.join(1)


def test_a_site_that_has_only_levels_can_still_be_removed():
    trial = with_levels()

    trial.site().delete()

    assert not Randomization(trial.project).resupply_levels.exists()


def test_the_warning_comes_while_two_visits_can_still_be_served():
    trial = titrated(each=5)
    assert not any(place.low for place in stock.stock(trial.access(trial.at_site("pharmacist", "north"))))

    trial.join(1)

    assert [place.type for place in stock.stock(trial.access("pharmacist_north")) if place.low] == ["low"]


def test_a_kit_that_was_held_joins_its_shipments_quarantine():
    trial = titrated(each=0)
    number = trial.load("low", A=2, P=2).number
    request = trial.ask_for_manual(trial.put(1), kit=Kit.objects.first().number)
    shipments.quarantine_shipment(trial.access("pharmacist"), number, reason="Warm")

    proposals.decline(trial.access("investigator"), request, "Wrong kit")

    assert set(Kit.objects.values_list("state", flat=True)) == {"quarantine"}
    assert (
        "4 kits are in stock" in shipments.release_shipment(trial.access("pharmacist"), number, reason="Fine").summary
    )
    assert verification(trial.project) is None


def test_kits_too_short_dated_for_any_visit_are_sent_last_and_not_counted_as_stock():
    trial = titrated(each=0)
    for days in (34, 35, 90):
        trial.load("low", site=None, days=days, A=1, P=1)

    sent = [command("kits", "trial", "send", "north", "A=1", "P=1")[0].split()[0] for _ in range(3)]

    today = trial.project.today()
    assert [(Kit.objects.get(number=each).expires - today).days for each in sent] == [35, 90, 34]
    (shelf,) = (
        each for each in stock.stock(trial.access("pharmacist")) if each.site == trial.site() and each.type == "low"
    )
    assert (shelf.usable["A"], shelf.expiring["A"], shelf.expired["A"]) == (2, 1, 1)
