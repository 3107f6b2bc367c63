"""One arm for twins, households and replacements: who gets it, who is refused, and what they are told."""

import re
import tomllib
from dataclasses import replace
from unittest import mock

import pytest

from randomization.allocation import same_arm
from randomization.allocation.participants import export_participants
from randomization.conduct.error_flags import flag_in_error
from randomization.kits import supply
from randomization.models import Kit, Randomization
from tests import support
from tests.conduct.support import Trial, current_kit, inspect
from tests.html import submit, text
from tests.inspector.test_inspector import alter, cell, verdict
from tests.platform import availability
from tests.platform import support as platform
from tests.platform.same_arm import DESIGNS, FIELDS, PLACES, TWIN, amend, enroll, live_trial, made, make_project
from tests.redcap.support import answer, token_for
from tests.reference import ROOT
from trials.actions.capture.records import move_record
from trials.errors import Refusal
from trials.models import Letter

pytestmark = pytest.mark.django_db
HOUSEHOLDS = "1 2>1 3 4 5>3 6>5 7>1 8 9 10>9 11 12 13"
LEADERS = {"2": "1", "5": "3", "6": "5", "7": "1", "10": "9"}


def failures(outcomes):
    return [each.failure and each.failure.code for each in outcomes]


@pytest.mark.parametrize("method", DESIGNS)
@pytest.mark.parametrize("one_batch", [True, False])
def test_a_follower_gets_the_leaders_arm_and_both_verifiers_agree(method, one_batch, tmp_path):
    trial = live_trial(method)

    outcomes = [each for names in ([HOUSEHOLDS] if one_batch else HOUSEHOLDS.split()) for each in enroll(trial, names)]

    assert [each.number for each in outcomes] == list(range(1, 14))
    assert all((made(a).arm, made(a).fake_arm) == (made(b).arm, made(b).fake_arm) for a, b in LEADERS.items())
    for export in ("export_allocations", "export_diagnostics"):
        rows = support.exported(export, "trial")
        assert {next(iter(row.values())): row["same_arm_as"] for row in rows if row["same_arm_as"]} == LEADERS
    assert support.verification(trial.project) is None
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


def test_no_place_of_a_list_is_used_and_a_used_up_list_is_no_obstacle():
    trial = live_trial("list", places=PLACES[:4])

    outcomes = enroll(trial, "1 2>1 3 4 5 6 7>3")

    assert failures(outcomes) == [None] * 5 + ["list_exhausted", None]
    assert [(made(name).list_position, made(name).arm) for name in "13457"] == [
        *[(1, "A"), (2, "P"), (3, "P"), (4, "A")],
        (None, "P"),
    ]


def test_minimization_counts_them():
    trial = live_trial(random_factor="none")
    for name, leader in {"1": "", "2": "1", "3": "1", "4": "", "5": "", "6": ""}.items():
        trial.randomize(name, twin_of=leader)

    assert "".join("=" if made(name).arm == made("1").arm else "x" for name in "123456") == "===xxx"


@pytest.mark.parametrize(
    ("amended", "is_counted"),
    [({"target": 90}, True), ({"modes": [support.mode(ratios=[3, 1])]}, False)],
)
def test_a_follower_counts_in_the_leaders_virtual_arm_while_that_one_does(amended, is_counted, tmp_path):
    trial = live_trial("virtual arms")
    enroll(trial, "1 2 3")
    amend(trial, "virtual arms", restart_counts=not is_counted, **amended)

    enroll(trial, "4>1 5>4 6 7 8 9 10 11")

    virtual = [support.diagnostics_of(made(name).record).get("virtual", {}).get("arm") for name in "145"]
    assert virtual[1:] == [virtual[0] if is_counted else None] * 2
    assert support.verification(trial.project) is None
    assert verdict(trial.archive(tmp_path)).endswith("Verified.")


def test_a_batch_refuses_whoever_comes_before_their_leader_and_the_next_takes_them():
    trial = live_trial()

    first = enroll(trial, "1>2 2 3>4 4>3 5>5")
    second = support.allocate_all(trial.project)

    missing = "same_arm_not_found"
    assert (failures(first), failures(second)) == ([missing, None, *[missing] * 3], [None, *[missing] * 3])
    assert made("1").arm == made("2").arm


def test_another_sites_participant_is_refused_in_the_same_words_as_one_who_does_not_exist():
    trial = live_trial()
    away = trial.randomize("away", "south").record
    trial.put("waiting")
    nurse = trial.client(trial.at_site("site_staff", "north"))

    def refusal(leader):
        page = text(nurse.get(trial.url("randomize/", trial.put("new", twin_of=leader))))
        return re.search(r'role="alert">(.*?)</p>', page, re.DOTALL)[1]

    assert len({refusal(name) for name in ("away", "nobody", "waiting", "new")}) == 1
    assert "Twin of names nobody who is already randomized at this site" in refusal("away")
    move_record(support.shell(trial.project), away, site=trial.project.sites.get(code="north"), reason="Moved house")
    assert trial.randomize("new", twin_of="away").failure is None
    assert support.verification(trial.project) is None


def test_a_follower_is_screened_like_anybody_else():
    trial = live_trial(eligibility="[age] >= 18", target=2)
    trial.randomize(1, age=30)

    refused = [trial.randomize(2, age=3, twin_of=1), trial.randomize(3, age=30, sex="", twin_of=1)]
    trial.randomize(4, age=30, twin_of=1)

    assert failures([*refused, trial.randomize(5, age=30, twin_of=1)]) == [
        *["not_eligible", "minimization_value_missing", "target_met"]
    ]


def test_a_required_question_that_is_asked_must_be_answered():
    asked = replace(TWIN, required=True, branching='[smoker] = "1"')
    trial = live_trial(fields=[asked if each is TWIN else each for each in FIELDS])

    assert failures([trial.randomize(1, smoker=0), trial.randomize(2, smoker=1)]) == [None, "same_arm_unanswered"]


@pytest.mark.parametrize("arm", ["UC", "DX", "AZ", "CP"])
def test_a_follower_must_be_able_to_have_every_arm_that_the_leader_could_whichever_they_got(arm):
    project = support.make_project(
        fields=[*availability.FIELDS, TWIN], **availability.design("simple", same_arm_as="twin_of")
    )
    with mock.patch("randomization.simple.allocator.arm_at", return_value=arm):
        availability.enrol(project, 1, suits=1)

    outcomes = [availability.enrol(project, 1, suits=suits, twin_of="p0")[0] for suits in (0, 1)]

    assert failures(outcomes) == ["same_arm_unavailable", None]


def test_a_follower_is_in_only_the_comparisons_that_the_leader_is_in():
    design = availability.design("simple", same_arm_as="twin_of", blinded=False)
    project = support.make_project(fields=[*availability.FIELDS, TWIN], **design)
    with mock.patch("randomization.simple.allocator.arm_at", return_value="UC"):
        availability.enrol(project, 1, suits=0)
        availability.enrol(project, 1, suits=1, twin_of="p0")
        availability.enrol(project, 1, suits=1)

    headers, rows = export_participants(support.shell(project))

    assert [row[headers.index("main_AZ_vs_UC")] for row in rows] == [0, 0, 1]


def test_an_arm_closed_since_the_leader_was_randomized_refuses_the_follower():
    trial = live_trial("simple", modes=[support.mode("APC", variables=[])])
    enroll(trial, "1")
    amend(trial, "simple")

    assert failures(enroll(trial, "2>1")) == ["same_arm_unavailable"]


def test_a_follower_gets_a_kit_of_their_own_and_the_site_needs_every_arm_in_stock():
    trial = live_trial(kits=True)
    trial.stock(A=3, P=3)
    one, two = (each.record for each in enroll(trial, "1 2>1"))
    trial.randomize(3)
    other_arm = Kit.objects.filter(state="in_stock").exclude(arm=made("1").arm)
    supply.withdraw_kits(trial.access("pharmacist"), list(other_arm.values_list("number", flat=True)), reason="Wet")
    trial.stock(**{made("1").arm: 2})

    assert current_kit(one) != current_kit(two)
    assert Kit.objects.get(number=current_kit(two)).arm == made("1").arm
    assert failures(enroll(trial, "4>1")) == ["no_kit"]
    assert support.verification(trial.project) is None


def test_the_confirmation_says_so_and_does_not_hold_once_the_name_changes():
    trial = live_trial()
    leader, _ = (each.record for each in enroll(trial, "1 2"))
    record, nurse = trial.put(3), trial.client("site_staff")
    plain = nurse.get(trial.url("randomize/", record))
    trial.put(3, twin_of=1)

    asked_again = submit(nurse, plain)
    result = submit(nurse, asked_again)

    assert "No arm will be drawn" not in text(plain)
    assert ("changed while" in text(asked_again), "the same arm as participant 1" in text(asked_again)) == (True, True)
    assert ("Same arm as</dt><dd>Participant 1" in text(result), "Hidden, because" in text(result)) == (True, True)
    assert "Given the same arm as participant 1" in text(nurse.get(trial.url("", record)))
    assert "Arm shared with</dt><dd>Participant 3" in text(nurse.get(trial.url("", leader)))
    assert "Same arm as participant 1" in support.command("export_audit", "trial")[0]
    assert "Participant 1" in text(trial.client("statistician").get(trial.url("allocations/3/")))


@pytest.mark.parametrize(
    ("form", "said"), [("baseline", "If Twin of names a participant"), ("outcome", "the same arm as participant 1")]
)
def test_a_form_that_randomizes_on_saving_says_so(form, said):
    trial = live_trial(on_submit=form)
    enroll(trial, "1")
    nurse = trial.client("site_staff")

    page = nurse.get(trial.put(2, twin_of=1).form_url(trial.project, "", form))
    submit(nurse, page, **{f"{form}_complete": "2"})

    assert (said in text(page), made("2").same_arm_as) == (True, "1")


def test_the_api_gives_the_same_arm():
    project = make_project()
    support.allocate(project, support.put(project, "1", sex="F"))
    support.put(project, "2", sex="F", twin_of="1")

    answer(token_for(project, "site_staff", username="script"), action="randomize", record="2")

    assert (made("2").arm, made("2").source) == (made("1").arm, "api")


@pytest.mark.parametrize(
    ("record", "now", "said"),
    [("3", "2", "taken from participant 1"), ("3", "", "taken from participant 1"), ("2", "1", "not taken from")],
)
def test_a_correction_takes_a_reason_and_changes_no_arm(record, now, said, tmp_path):
    trial = live_trial()
    enroll(trial, "1 2 3>1")
    row = [{"record_id": record, "twin_of": now}]

    with pytest.raises(Refusal, match="give a reason"):
        support.import_rows(trial.project, row, blanks_erase=True)
    support.import_rows(trial.project, row, blanks_erase=True, reason="Typed wrongly")

    assert f"The arm was {said}" in text(trial.client("site_staff").get(trial.url("", made(record).record)))
    assert [row["same_arm_as"] for row in support.exported("export_allocations", "trial")] == ["", "", "1"]
    assert support.verification(trial.project) is None
    assert verdict(trial.archive(tmp_path)).endswith("Verified.")


def test_somebody_flagged_in_error_can_be_replaced_and_the_flag_is_theirs_alone():
    trial = live_trial(target=1)
    (first,) = enroll(trial, "1")
    flag_in_error(trial.access("investigator"), first.record, reason="Never dosed")

    assert failures(enroll(trial, "2>1")) == [None]
    assert [row["status"] for row in support.exported("export_allocations", "trial")] == ["in_error", "valid"]


def test_a_code_break_says_whose_arm_it_tells_and_nobody_more_can_share_that_arm():
    trial = live_trial()
    one, two, _, alone = (each.record for each in enroll(trial, "1 2>1 3>1 4"))
    doctor = trial.client("investigator")

    asking = doctor.get(trial.url("break-code/", two))
    with mock.patch("trials.mail._has_mail_server", return_value=True):
        shown = submit(doctor, asking, reason="Bleeding", password=support.PASSWORD)

    sentence = "The arm of participants 1 and 3 is the same."
    assert (sentence in text(asking), sentence in text(shown)) == (True, True)
    assert "is the same" not in text(doctor.get(trial.url("break-code/", alone)))
    assert Letter.objects.filter(body__contains="also tells them the arm of participants 1 and 3").exists()
    assert "It also tells the arm of: 1, 3" in text(trial.client("monitor").get(trial.url("audit/")))
    assert "By breaking the code of participant 2" in text(doctor.get(trial.url("", one)))
    assert failures(enroll(trial, "5>3 6>4")) == ["same_arm_code_broken", None]
    assert support.verification(trial.project) is None


def test_each_randomization_has_its_own_setting(tmp_path):
    heparin = platform.COIN | {"together_with": "main", "same_arm_as": "twin_of"}
    trial = Trial(platform.make_project(fields=[*platform.FIELDS, TWIN], heparin=heparin))
    trial.randomize(0)
    page = text(trial.client("site_staff").get(trial.url("randomize/", trial.put(1, twin_of=0))))

    for name in range(1, 10):
        trial.randomize(name, twin_of=0)

    assert page.count("No arm will be drawn for Heparin") == page.count("No arm will be drawn") == 1
    assert [len(set(platform.arms(trial.project, name).values())) for name in ("main", "heparin")] == [2, 1]
    assert support.verification(trial.project) is None
    assert verdict(trial.archive(tmp_path)).endswith("Verified.")


@pytest.mark.parametrize(
    ("field", "named"),
    [
        ("nothing", "is not a field"),
        ("sex", "must be a text field"),
        ("band", "must be a text field"),
        ("initials", "marked as an identifier"),
        ("when", "filled in by randomization"),
        ("record_id", "names the record"),
    ],
)
def test_a_wrong_field_is_refused_by_name(field, named):
    with pytest.raises(Refusal, match=named):
        make_project(same_arm_as=field)


def test_clusters_refuse_it():
    with pytest.raises(Refusal, match="cannot be used with clusters"):
        support.make_project(fields=FIELDS, **DESIGNS["simple"] | {"method": "cluster", "same_arm_as": "twin_of"})


def test_the_manuals_example_and_the_designs_words():
    section = (ROOT / "docs/platform.md").read_text().split("## One arm for twins")[1]
    example = tomllib.loads(re.search(r"```toml\n(.*?)```", section, re.DOTALL)[1])["randomization"]

    trial = Trial(support.make_project(fields=FIELDS, **example))

    assert "If Twin of names a participant" in text(trial.client("designer").get(trial.url("design/")))


def test_a_design_without_it_stores_and_exports_nothing_of_it():
    project = support.make_project(fields=FIELDS)
    support.allocate(project, support.put(project, "1", sex="F"), support.put(project, "2", sex="F", twin_of="1"))

    said = [support.command(export, "trial")[0] for export in ("export_allocations", "export_diagnostics")]
    said += [Randomization(project).version().text, *(each.data for each in support.entries(project, "randomized"))]

    assert [each for each in said if "same_arm" in each] == []
    assert made("1").arm != made("2").arm


def test_both_verifiers_find_a_follower_with_another_arm(tmp_path):
    trial = live_trial()
    enroll(trial, "1")
    follow = same_arm.follow

    def wrongly(*arguments):
        result = follow(*arguments)
        return result._replace(arm="AP".replace(result.arm, ""))

    with mock.patch.object(same_arm, "follow", wrongly):
        enroll(trial, "2>1")
    with mock.patch("randomization.allocation.replay._OneRandomization._check_leader"):
        folder = trial.archive(tmp_path)

    assert "does not have the arm of the participant" in support.verification(trial.project)
    assert "The arm of 2 is not that of 1" in verdict(folder)


def test_both_verifiers_find_an_arm_drawn_for_somebody_who_named_a_leader(tmp_path):
    trial = live_trial()
    with (
        mock.patch.object(same_arm.Leaders, "of", return_value=None),
        mock.patch.object(same_arm.Leaders, "obstacle", return_value=None),
    ):
        enroll(trial, "1 2>1")
    with mock.patch("randomization.allocation.replay._OneRandomization._check_leader"):
        folder = trial.archive(tmp_path)

    assert "does not have the arm of the participant" in support.verification(trial.project)
    assert "2 did not take the arm" in verdict(folder)


def test_both_verifiers_find_an_altered_name(tmp_path):
    trial = live_trial()
    enroll(trial, "1 2>1 3")
    folder = trial.archive(tmp_path)
    alter(folder / "allocations.csv", cell("same_arm_as", "", row=2))
    with support.guards_lifted() as cursor:
        cursor.execute("UPDATE randomization_allocation SET same_arm_as = '' WHERE number = 2")

    assert "its same arm as is not as in audit" in support.verification(trial.project)
    assert "another same_arm_as for 2" in verdict(folder)
