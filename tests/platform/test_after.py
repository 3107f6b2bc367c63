"""A randomization that comes after another, and what it reads of that one."""

from collections import Counter
from datetime import UTC, datetime
from unittest import mock

import numpy as np
import pytest
from django.urls import reverse

from randomization.conduct import cuts
from randomization.design import amendments
from randomization.kits import supply
from randomization.models import Randomization
from randomization.planning.history import read_history
from randomization.planning.simulating import SimulationOptions, request_for
from tests import support
from tests.conduct.support import Trial, inspect
from tests.html import submit
from tests.lists.support import activate
from tests.platform.support import COIN, FIELDS, allocate, arms, make_project, words
from tests.support import put
from trials.dictionary.fields import FieldSpec
from trials.errors import Refusal

pytestmark = pytest.mark.django_db
LATER = COIN | {"after": "main", "blinded": False}
OPEN = {"blinded": False, "time_field": "first_at"}
MINIMIZED = LATER | {"method": "minimization", "random_factor": "none", "may_hint_at_blinded_arm": True}
BY_VARIABLE = MINIMIZED | {"modes": [support.mode("HN", ["arm"])]}
BY_STRATUM = MINIMIZED | {"strata": ["arm"], "modes": [support.mode("HN", ["sex"])]}
DATED = [*FIELDS, FieldSpec("worse_on", "baseline", validation="date_ymd")]
WITHIN_21_DAYS = LATER | {"eligibility": 'datediff([first_at], [worse_on], "d", "ymd", true) <= 21'}


def enrolled(project, count):
    support.import_rows(project, [{"record_id": at, support.SITE: "north", "sex": "F"} for at in range(count)])
    support.allocate_all(project)
    return list(project.run.records.order_by("pk"))


def crossed(project):
    first = arms(project, "main")
    return Counter((first[name], arm) for name, arm in arms(project, "heparin").items())


def test_it_is_refused_until_the_earlier_one_is_made(sign_in):
    project = make_project(heparin=LATER)
    nurse, record = sign_in(project, "site_staff"), put(project, "1", sex="F")
    page = reverse("randomize", args=["trial/randomizations/heparin", record.pk])

    assert allocate(project, "heparin", record)[0].failure.code == "earlier_not_made"
    assert "This comes after" in words(nurse.get(page))
    assert words(nurse.get(record.url(project))).count("You will be shown the answers") == 1
    assert list(allocate(project, "main", record)[0].made) == ["main"]
    assert "Randomization number" in words(submit(nurse, nurse.get(page)))
    assert support.verification(project) is None


def test_its_batch_takes_only_those_who_have_had_the_earlier_one():
    project = make_project(heparin=LATER)
    enrolled(project, 2)
    put(project, "waiting", sex="F")

    out, error = support.command("randomize", "trial", "--all", "--randomization", "heparin")

    assert (out.count("randomized"), error) == (2, None)


def test_one_form_makes_the_earlier_one_first_whatever_their_names(sign_in):
    saving = {"on_submit": "randomization", "on_submit_status": "any"}
    project = make_project(saving | {"after": "heparin"}, heparin=COIN | saving)
    nurse, record = sign_in(project, "site_staff"), put(project, "1", sex="F")

    submit(nurse, nurse.get(record.form_url(project, "", "randomization")))

    assert list(record.allocations.order_by("pk").values_list("randomization", flat=True)) == ["heparin", "main"]


def test_eligibility_reads_an_open_arm(sign_in):
    project = make_project(OPEN, heparin=LATER | {"eligibility": '[arm] = "A"'})
    records, first = enrolled(project, 6), arms(project, "main")
    nurse, on_a = sign_in(project, "site_staff"), next(each for each in records if first[each.name] == "A")
    asked = words(nurse.get(reverse("randomize", args=["trial/randomizations/heparin", on_a.pk])))

    outcomes = allocate(project, "heparin", *records)

    assert [each.failure is None for each in outcomes] == [first[each.name] == "A" for each in records]
    assert "Met" in asked
    assert "Change" not in asked
    assert "would not have been eligible" not in words(nurse.get(on_a.url(project)))
    assert support.verification(project) is None


def test_an_open_arm_picks_the_mode_and_is_kept_with_the_allocation():
    modes = [support.mode("HN", value="A"), support.mode("NH", ratios=[3, 1], value="P")]
    project = make_project(OPEN, heparin=MINIMIZED | {"mode_field": "arm", "modes": modes, "preserve_ratio": True})
    allocate(project, "heparin", *enrolled(project, 16))

    rows = support.exported("export_allocations", "trial", "--randomization", "heparin")

    assert crossed(project) == {("A", "H"): 4, ("A", "N"): 4, ("P", "H"): 2, ("P", "N"): 6}
    assert {row["record"]: row["arm"] for row in rows} == arms(project, "main")
    assert "arm_now" not in rows[0]
    assert support.verification(project) is None


def test_the_earlier_time_is_read_on_the_sites_clock_and_outlasts_a_change_of_zone():
    project = make_project(OPEN, DATED, heparin=WITHIN_21_DAYS)
    dates = {"in time": "2020-03-23", "late": "2020-03-24"}
    records = [put(project, name, "south", sex="F", worse_on=day) for name, day in dates.items()]
    with mock.patch("django.utils.timezone.now", return_value=datetime(2020, 3, 1, 15, tzinfo=UTC)):
        allocate(project, "main", *records)

    in_time, late = allocate(project, "heparin", *records)

    assert (in_time.failure, late.failure.code) == (None, "not_eligible")
    assert Randomization(project, "heparin").allocations.get().used == {"first_at": "2020-03-02 00:00:00"}
    document = {"slug": "trial", "sites": [{"code": "south", "time_zone": "Europe/Oslo"}]}
    document |= {"randomization": support.DESIGN | OPEN, "randomizations": {"heparin": WITHIN_21_DAYS}}
    assert support.verification(support.load_project(document, DATED)[0]) is None


@pytest.mark.parametrize("later", [BY_VARIABLE, BY_STRATUM, BY_STRATUM | {"earlier_values": "as_randomized"}])
def test_it_balances_on_a_blinded_arm_through_corrections_and_amendments_and_both_verifiers_agree(later, tmp_path):
    trial = Trial(make_project(heparin=MINIMIZED | {"modes": [support.mode("HN", ["sex"])]}))
    project, records = trial.project, enrolled(trial.project, 44)
    allocate(project, "heparin", *records[:4])
    make_project(heparin=later)
    signer = trial.signer("designer")
    trial.approve(amendments.propose(signer.about("heparin"), restart_counts=False, reason="Protocol 2"))
    allocate(project, "heparin", *records[4:20])
    for sex in "MF":
        trial.correct(records[0], sex=sex)
    allocate(project, "heparin", *records[20:])

    counts = crossed(project)
    assert all(abs(counts[first, "H"] - counts[first, "N"]) <= 1 for first in "AP")
    assert support.verification(project) is None
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


@pytest.mark.parametrize("later", [BY_VARIABLE, BY_STRATUM])
def test_a_blinded_arm_is_in_no_input_export_open_report_or_page(later):
    fields = [each for each in FIELDS if each.name != "arm"]
    # Long enough that a page's random token never spells one.
    codes, choices = ["zebrafil", "okapimab"], "zebrafil, Zebrafil | okapimab, Okapimab"
    fields.append(FieldSpec("arm", "randomization", type="radio", choices_or_formula=choices))
    trial = Trial(make_project({"modes": [support.mode(codes)], "fake_field": ""}, fields, heparin=later))
    project, nurse = trial.project, trial.client("site_staff")
    *records, next_one, last = enrolled(project, 8)
    allocate(project, "heparin", *records)
    address = "/projects/trial/randomizations/heparin/"
    asked = [nurse.get(f"{address}records/{each.pk}/randomize/") for each in (next_one, last)]
    cut = cuts.make_cut(trial.access("statistician").about("heparin"))

    shown = [
        *(each.content.decode() for each in [*asked, submit(nurse, asked[0]), nurse.get(next_one.url(project))]),
        str(list(project.run.allocations.values_list("inputs"))),
        str([each.details for each in support.entries(project, "randomized")]),
        support.command("export_allocations", "trial", "--randomization", "heparin")[0],
        str(cuts.report(trial.access("monitor").about("heparin"), cut, closed=False)),
    ]

    assert not [each for each in shown if any(word in each.lower() for word in codes)]
    assert arms(project, "main")[next_one.name] != arms(project, "main")[last.name]
    assert asked[0].context["fingerprint"] == asked[1].context["fingerprint"]
    assert "Zebrafil" in str(cuts.report(trial.access("statistician").about("heparin"), cut, closed=True))


def test_the_diagnostics_have_the_blinded_arm_and_reading_them_is_audited_as_a_sight_of_it():
    project = make_project(heparin=BY_STRATUM)
    allocate(project, "heparin", *enrolled(project, 4))

    rows = support.exported("export_diagnostics", "trial", "--randomization", "heparin")

    assert {row["record_id"]: row["arm"] for row in rows} == arms(project, "main")
    (seen,) = support.entries(project, "arm_seen")
    assert seen.details == {"where": "export of diagnostics", "numbers": "of those who are number 1-4 in heparin"}


def list_project(folder, **lists):
    project = make_project(heparin=LATER | {"method": "list", "strata": ["arm"]})
    rows = [f"{arm},{first}" for first, places in lists.items() for arm in places]
    (folder / "list.csv").write_text("\n".join(["second,arm", *rows]))
    return project, activate(folder / "list.csv", "--randomization", "heparin")


@pytest.mark.parametrize("next_arm", "AP")
def test_once_the_list_of_one_blinded_arm_is_used_up_everybody_is_refused(tmp_path, next_arm):
    project, refusal = list_project(tmp_path, A="HN", P="NHHNNH")
    records, first = enrolled(project, 8), arms(project, "main")
    on = {arm: [each for each in records if first[each.name] == arm] for arm in "AP"}

    allocate(project, "heparin", on["P"][0], *on["A"][:2])

    assert (refusal, list(arms(project, "heparin").values())) == (None, ["N", "H", "N"])
    assert allocate(project, "heparin", on[next_arm][-1])[0].failure.as_json() == {
        "failure": "list_exhausted",
        "field": None,
    }
    assert support.verification(project) is None


def test_lists_whose_arms_would_tell_the_blinded_one_are_refused(tmp_path):
    assert "other arms for each arm, which is blinded" in list_project(tmp_path, A="HH", P="NH")[1]


def test_a_lacking_kit_refuses_whatever_the_blinded_arm():
    trial = Trial(make_project(heparin=BY_STRATUM | {"kits": True}))
    pharmacist = trial.access("pharmacist").about("heparin")
    supply.generate_kits(pharmacist, {"H": 9}, lot="L")
    supply.send_kits(pharmacist, trial.project.sites.get(code="north"), counts={"H": 9}, accept_one_arm=True)

    assert {each.failure.code for each in allocate(trial.project, "heparin", *enrolled(trial.project, 6))} == {"no_kit"}


def test_redrawing_it_keeps_the_earlier_arms_and_balances_on_them():
    project = make_project(heparin=BY_VARIABLE)
    allocate(project, "heparin", *enrolled(project, 20))
    first = np.array(list(arms(project, "main").values()))

    history = read_history(Randomization(project, "heparin"), arms(project, "heparin"), redraw_imports=False).history
    redrawn = history.redraw(np.random.default_rng(1), 50)

    assert len({tuple(each) for each in redrawn.T}) > 10
    assert all(((redrawn[first == arm] == redrawn[0, 0]).sum(axis=0) == 5).all() for arm in "AP")


def test_simulating_it_draws_the_earlier_arm_in_its_own_ratio():
    project = make_project({"modes": [support.mode("AP", ratios=[3, 1])], "preserve_ratio": True}, heparin=BY_VARIABLE)

    request = request_for(support.shell(project).about("heparin"), SimulationOptions(participants=40, trials=20))

    assert request.frequencies["arm"] == {"A": 0.75, "P": 0.25}
    out, error = support.command(
        "simulate", "trial", "--randomization", "heparin", "--participants", 40, "--trials", 20
    )
    assert error is None
    assert "Minimization on Allocation" in out
    assert request.notes == ["The earlier arm arm is drawn in the ratio of its own design."]


def test_an_import_stores_the_earlier_arms_first_and_counts_by_them():
    project = make_project({"after": "heparin", "strata": ["second"]}, heparin=COIN)
    rows = [{"record_id": at, "sex": "F", "arm": "A", "second": "H"} for at in range(3)]

    with pytest.raises(Refusal, match="this comes after heparin, in which record 9 has no allocation"):
        support.import_rows(project, [*rows, rows[0] | {"record_id": 9, "second": ""}], with_allocations=True)
    support.import_rows(project, rows, with_allocations=True)
    allocate(project, "heparin", *(records := [put(project, str(at), sex="F") for at in range(10, 16)]))
    allocate(project, "main", *records)

    first = next(name for name, arm in arms(project, "heparin").items() if arm == "H" and int(name) >= 10)
    assert arms(project, "main")[first] == "P"
    assert support.verification(project) is None
