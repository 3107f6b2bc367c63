"""A design's visits, and the kits that can be loaded for them."""

import tomllib
from datetime import date, timedelta

import pytest
from django.contrib.auth.models import User
from django.urls import reverse

from randomization.kits import supply
from randomization.kits.lists import NewKit
from randomization.kits.tell_tales import tell_tale
from randomization.methods.draws import uniform
from randomization.models import Kit, Randomization
from tests import support
from tests.conduct.support import arm_of
from tests.html import submit, text
from tests.kits.support import CROSSOVER, FIELDS, TITRATED, VISITS, Supplied, titrated
from tests.support import command, entries, exported, verification
from trials.errors import Refusal

pytestmark = [pytest.mark.django_db, pytest.mark.usefixtures("noon")]
FIRST, WEEK_4, _ = VISITS


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"kits": False}, "lists visits, but gives no kits"),
        ({"visits": [FIRST, WEEK_4, WEEK_4]}, "listed twice"),
        ({"visits": [{"name": "week 4"}]}, "must be named by"),
        ({"visits": [FIRST, {"name": "Unscheduled"}]}, "needs another name"),
        ({"visits": [{"name": "a", "type": "low"}]}, "needs quotes"),
        ({"visits": [{"name": "a", "type": "[doze]"}]}, "doze is not a field"),
        ({"visits": [{"name": "a", "type": "[arm]"}]}, "filled in by randomization"),
        ({"visits": [{"name": "a", "type": "[initials]"}]}, "identifier"),
        ({"visits": [{"name": "a", "type": 'if([dose] = "hihg", 1, 2)'}]}, "hihg"),
        ({"visits": [{"name": "a", "kits": 101}]}, "from 0 to 100"),
        ({"visits": [{"name": "a", "min_day_left": 3}]}, "perhaps min_days_left"),
        ({"visits": [FIRST, WEEK_4, {"name": "b", "day": 7}]}, "in the order of the days"),
        ({"visits": [FIRST, WEEK_4 | {"kit_field": "age"}]}, "no validation"),
        ({"visits": [{"name": "a", "period": 1}]}, "needs that many periods"),
        (CROSSOVER | {"visits": [{"name": "a"}]}, "must name one"),
        (CROSSOVER | {"visits": []}, "list the visits"),
    ],
)
def test_a_mistake_in_the_visits_is_named(changes, problem):
    with pytest.raises(Refusal, match=problem):
        support.make_project(**TITRATED | changes)


def test_a_dose_that_several_events_ask_for_must_name_its_event():
    events = [
        {
            "name": name,
            "forms": ["baseline", "randomization", "follow_up"][: 3 if name == "one" else 0] or ["follow_up"],
        }
        for name in ("one", "two")
    ]
    design = TITRATED | {"events": events}
    with pytest.raises(Refusal, match=r"as in \[two\]\[dose\]"):
        support.make_project(**design | {"visits": [FIRST, WEEK_4]})

    project = support.make_project(**design | {"visits": [FIRST, WEEK_4 | {"type": "[two][dose]"}]})

    assert Randomization(project).version().spec.visit_references == ["two.dose"]


def test_a_visit_without_a_margin_is_warned_of():
    design = support.DESIGN | {"kits": True, "visits": [{"name": "start"}, WEEK_4]}

    _, warnings = support.load_project({"sites": [{"code": "north"}], "randomization": design}, FIELDS)

    assert "can be given at start. State how many days" in str(warnings)


def test_a_trial_cannot_go_live_while_a_kit_could_expire_before_the_next_visit():
    project = support.make_project(**TITRATED | {"visits": [{"name": "start"}, WEEK_4]})
    with pytest.raises(Refusal, match="given at start could expire long before week_4"):
        support.go_live(project)

    project = support.make_project(**TITRATED | {"visits": [{"name": "start", "min_days_left": 1}, WEEK_4]})

    assert support.go_live(project).run.is_live


@pytest.mark.parametrize(
    ("visits", "said"),
    [
        ([{"name": "start"}, {"name": "next", "min_days_left": 35}], "at start could expire long before next"),
        ([{"name": "start", "min_days_left": 35}, {"name": "last"}], "at last could expire long before it is used up"),
    ],
)
def test_a_live_trial_states_every_margin_even_where_no_visit_has_a_day(visits, said):
    with pytest.raises(Refusal, match=said):
        support.go_live(support.make_project(**TITRATED | {"visits": visits}))


def test_the_visits_survive_an_export(tmp_path):
    project = support.make_project(**TITRATED)

    assert command("export_project", "trial", "--out", tmp_path / "out")[1] is None
    assert command("import_project", tmp_path / "out/project.toml")[1] is None

    assert project.design_versions.count() == 1
    assert tomllib.loads((tmp_path / "out/project.toml").read_text())["randomization"]["visits"][1]["type"] == "[dose]"


def test_the_admin_asks_for_each_visits_margin(client):
    project = support.make_project(fields=FIELDS, kits=True)
    client.force_login(User.objects.create_superuser("admin"))
    page = client.get(reverse("admin:randomization_design_change", args=[project.designs.get().pk]))
    typed = {"visits-0-name": "start", "visits-0-type": '"low"'}

    assert "Nothing was saved" in text(submit(client, page, **typed))
    saved = submit(client, page, **typed | {"visits-0-min_days_left": "35"})

    assert "start: 1 kit, of type &quot;low&quot;, with at least 35 days left" in text(saved)


def test_a_design_without_visits_stores_and_draws_what_it_always_did(kit_trial):
    added = kit_trial.stock(A=5, P=5)
    outcome, randomization = kit_trial.randomize(1), Randomization(kit_trial.project)

    shelf = sorted(Kit.objects.filter(arm=arm_of(outcome.record)).values_list("number", flat=True))
    assert outcome.kit == shelf[int(uniform(randomization.secret().key, "kit", 1, 0) * 5)]
    day = kit_trial.project.today(added.site).isoformat()
    (entry,) = entries(kit_trial.project, "kit_given")
    assert entry.details == {"kit": outcome.kit, "site": "north", "day": day, "drawn": True, "replaces": ""}
    assert {len(kit) for kit in randomization.kit_moves.get(number=1).content["added"]} == {4}
    assert "visits" not in randomization.version().text
    assert "periods" not in randomization.version().text
    assert "lists no visits" in command("dispense", "trial", "1", "week_4")[1]


def test_a_design_without_visits_never_gives_a_kit_that_has_a_type():
    trial = Supplied.of(kits=True)

    assert "given only at a design's visits" in trial.load("high", site=None, A=2, P=2).content["warning"]
    assert command("kits", "trial", "send", "north", "A=2", "P=2")[1] is None
    assert trial.randomize(1).failure.code == "no_kit"


def test_kit_lists_and_the_export_have_a_type():
    trial = titrated(each=0)
    listed = b"kit,arm,Type\nK7,A,Low\nK3,P,low\n"

    supply.upload_kits(trial.access("pharmacist"), listed, "kits.csv")
    assert command("kits", "trial", "generate", "A=1", "P=1", "--type", "high")[1] is None

    assert sorted(row["type"] for row in exported("kits", "trial", "export")) == ["high", "high", "low", "low"]
    assert "Say which type" in command("kits", "trial", "send", "north", "A=1", "P=1")[1]
    assert command("kits", "trial", "send", "north", "A=1", "P=1", "--type", "low")[0].split() == ["K3", "K7"]
    assert verification(trial.project) is None


@pytest.mark.parametrize("kit_type", ["", "medium"])
def test_a_type_that_no_visit_gives_is_refused(kit_type):
    titrated(each=0)

    assert "The types are: high, low" in command("kits", "trial", "generate", "A=1", "P=1", "--type", kit_type)[1]


@pytest.mark.parametrize(
    ("of_a", "of_p", "named"),
    [
        ("low,L1,2090-01-31", "high,L1,2090-01-31", "type tells"),
        ("low,L1,2090-01-31", "low,L2,2090-01-31", "lot tells"),
        ("low,L1,2090-01-31", "low,L1,2090-02-28", "expiry date tells"),
    ],
)
def test_a_label_that_tells_the_arms_apart_is_caught_on_loading(of_a, of_p, named):
    trial = titrated(each=0)
    listed = f"kit,arm,type,lot,expires\n52,A,{of_a}\n17,A,{of_a}\n38,P,{of_p}\n91,P,{of_p}\n".encode()
    with pytest.raises(Refusal, match=named):
        supply.upload_kits(trial.access("pharmacist"), listed, "kits.csv")
    assert not Kit.objects.exists()

    supply.upload_kits(trial.access("pharmacist"), listed, "kits.csv", accept_predictable=True)

    assert named in text(trial.client("pharmacist").get(trial.url("kits/")))


def test_lots_that_differ_between_two_loads_are_caught_too():
    titrated(each=0)
    assert command("kits", "trial", "generate", "A=5", "--type", "low", "--lot", "L1")[1] is None

    assert "lot tells" in command("kits", "trial", "generate", "P=5", "--type", "low", "--lot", "L2")[1]
    assert command("kits", "trial", "generate", "P=5", "--type", "low", "--lot", "L1")[1] is None


def test_a_lot_that_is_mostly_of_one_arm_and_dates_in_turn_are_caught_but_a_fair_mix_is_not():
    def told(lots_of_a, lots_of_p, dated=False):
        lots = [("A", lot) for lot in lots_of_a] + [("P", lot) for lot in lots_of_p]
        kits = [
            NewKit(str(at), arm, lot, str(date(2090, 1, 1) + timedelta(at * dated)))
            for at, (arm, lot) in enumerate(lots)
        ]
        return tell_tale([], kits, [["A", "P"]])

    assert "lot tells" in told("1" * 45 + "2" * 5, "1" * 5 + "2" * 45)
    assert "expire before" in told("1" * 10, "1" * 10, dated=True)
    assert told("1" * 28 + "2" * 22, "1" * 44 + "2" * 56) == ""


def test_a_shipment_needs_every_type_in_more_than_one_arm():
    trial = titrated(each=0)
    for kit_type in ("low", "high"):
        trial.load(kit_type, site=None, A=1, P=1)
    telling = [Kit.objects.get(arm="A", type="low").number, Kit.objects.get(arm="P", type="high").number]

    with pytest.raises(Refusal, match="All of type high are of one arm"):
        supply.send_kits(trial.access("pharmacist"), trial.site(), counts={}, numbers=telling)
