from datetime import UTC, datetime, timedelta
from functools import partial

import pytest
from django.core.exceptions import PermissionDenied
from django.db import transaction

from randomization.clusters import blocks
from randomization.conduct import manual
from randomization.kits.replacing import enter_lost_replacement, replace_kit
from randomization.models import Allocation, ClusterDraw
from tests import support
from tests.clusters.web import cluster_project, scored_block
from tests.conduct.support import Trial, arm_of, inspect
from tests.html import Page, submit, text
from tests.lists import support as lists
from trials.actions import jobs
from trials.actions.approval import proposals
from trials.actions.conduct import restores
from trials.actions.conduct.verify import VERIFY_JOB
from trials.audit import chain
from trials.dictionary.fields import FieldSpec
from trials.errors import Refusal
from trials.models import Job, Letter, Project

pytestmark = pytest.mark.django_db
SIGNED = {"entered": "on", "reason": "All are entered", "password": support.PASSWORD}


def restore(project, taken_at=None):
    assert set(restores.verify_and_pause("operator", taken_at or datetime.now(UTC)).values()) == {""}
    project.refresh_from_db()


def test_a_live_trial_is_paused_and_every_member_is_told_why():
    trial = Trial.of()
    trial.enroll(3)
    jobs.start(trial.access("statistician"), VERIFY_JOB, "Verify", {"head": ""})

    restore(trial.project)

    assert (trial.project.status, trial.randomize("new").failure.code) == ("paused", "project_paused")
    assert "restored from a backup" in Job.objects.get(state="failed").failure[0]
    assert Letter.objects.filter(subject__contains="restored from a backup").count() == 7
    nurse = trial.client("site_staff")
    assert trial.url("status/restored/") in Page(nurse.get(trial.url("records/"))).links
    page = text(nurse.get(trial.url("status/restored/")))
    assert "their list places or kits could be given again" in page
    assert "The backup ends at number 3" in page
    assert "Sign and resume" not in page
    nurse.post(trial.url("status/restored/"), SIGNED)
    assert Project.objects.get().status == "paused"


def test_resuming_takes_a_signed_word_and_starts_a_new_secret(tmp_path):
    trial = Trial.of(kits=True)
    trial.stock(A=9, P=9)
    trial.enroll(3)
    restore(trial.project)
    investigator = trial.client("investigator")
    page = investigator.get(trial.url("status/to/live/"), follow=True)

    assert "Nothing was done" in text(submit(investigator, page, **SIGNED | {"entered": ""}))
    assert "Participants can be randomized again" in text(submit(investigator, page, **SIGNED))

    trial.project.refresh_from_db()
    trial.enroll(3)
    assert list(Allocation.objects.order_by("number").values_list("secret__number", flat=True)) == [1] * 3 + [2] * 3
    assert "6 worked out again" in inspect(trial.archive(tmp_path))


def test_a_lost_allocation_takes_its_list_place_and_its_kit_before_anybody_else_can(tmp_path):
    trial = Trial(lists.list_project(kits=True, modes=[support.mode(variables=[])]))
    (tmp_path / "t.csv").write_text("arm\n" + "".join(f"{arm}\n" for arm in "APPAAP"))
    assert lists.activate(tmp_path / "t.csv") is None
    trial.stock(A=4, P=4)
    (earlier,) = trial.enroll(1)
    with transaction.atomic():
        kit = trial.randomize("lost").kit
        transaction.set_rollback(True)
    restore(trial.project)
    lost, statistician = trial.put("lost"), trial.client("statistician")

    with pytest.raises(Refusal, match="a statistician enters this"):
        trial.ask_for_manual(lost, by="data_manager", kit=kit)
    with pytest.raises(Refusal, match="no kit can be drawn until the trial resumes"):
        replace_kit(trial.access("site_staff"), earlier, current=earlier.kits.get().number, reason="Dropped")
    at = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M")
    submit(statistician, statistician.get(trial.url("manual/", lost)), at=at, kit=kit, **SIGNED)
    with pytest.raises(Refusal, match="cannot resume until every lost allocation is approved"):
        trial.set_status("live")
    trial.approve(trial.project.proposals.get(record="lost"))
    trial.set_status("live")

    later = trial.enroll(4)
    assert [arm_of(each) for each in (earlier, lost, *later)] == list("APPAAP")
    assert (lost.kits.get().number, Allocation.objects.get(record=lost).number) == (kit, 2)
    assert support.verification(trial.project) is None


def restored_list_trial(folder, arms):
    trial = Trial(lists.list_project(modes=[support.mode(variables=[])]))
    (folder / "t.csv").write_text("arm\n" + "".join(f"{arm}\n" for arm in arms))
    assert lists.activate(folder / "t.csv") is None
    trial.enroll(1)
    restore(trial.project)
    return trial


@pytest.mark.parametrize("arms", ["APPA", "APAP"])
def test_approving_lost_places_out_of_order_fails_alike_whatever_their_arms(tmp_path, arms):
    trial = restored_list_trial(tmp_path, arms)
    first, second = (trial.ask_for_manual(trial.put(f"lost{at}"), arm=arms[at], took_list_place=True) for at in (1, 2))
    investigator = trial.client("investigator")
    assert f"{first} is for an earlier allocation" in text(investigator.get(second.url))
    with pytest.raises(Refusal, match="is for an earlier allocation"):
        trial.approve(second)

    proposals.decline(trial.access("investigator"), first, "To see what happens")
    page = text(submit(investigator, investigator.get(second.url), password=support.PASSWORD))

    assert "Its place is no longer the next in the list" in page
    assert "Approved by" not in page
    assert Allocation.objects.count() == 1


def test_lost_places_are_checked_as_they_are_entered_and_counted_whatever_their_times(tmp_path):
    trial, now = restored_list_trial(tmp_path, "APAP"), datetime.now(UTC)
    minute = trial.project.run.opened_at.replace(second=0, microsecond=0)
    ask = partial(manual.propose, support.signer(trial.project, "statistician"), reason="Lost", took_list_place=True)
    first = ask(trial.put("a"), at=minute, arm="P")
    record, head = trial.put("b"), chain.head(trial.project.pk)
    with pytest.raises(Refusal, match="not what the list gives next"):
        ask(record, at=now, arm="P")
    assert chain.head(trial.project.pk) == head
    second = ask(trial.put("b"), at=now, arm="A")
    with pytest.raises(Refusal, match=f"{second} is for a later allocation"):
        ask(trial.put("c"), at=minute, arm="P")

    trial.approve(first)
    trial.approve(second)

    page = text(trial.client("site_staff").get(trial.url("status/restored/")))
    assert "The backup ends at number 1, and 2 more have been entered" in page
    trial.set_status("live")
    assert arm_of(trial.randomize("c").record) == "P"
    assert "2 worked out again; 2 manual" in inspect(trial.archive(tmp_path))


def test_a_lost_allocation_is_screened_and_stratified_by_the_clock_of_its_true_time(tmp_path):
    late = FieldSpec("late", "baseline", type="calc", choices_or_formula='if(datediff([onset], "now", "h") < 6, 1, 2)')
    fields = [*support.FIELDS, FieldSpec("onset", "baseline", validation="datetime_ymd"), late]
    design = {"method": "list", "modes": [support.mode(variables=[])], "strata": ["late"], "eligibility": "[late] = 1"}
    project = support.make_project(fields=fields, **design)
    (tmp_path / "t.csv").write_text("arm,late\nA,1\nP,1\nA,2\nP,2\n")
    assert lists.activate(tmp_path / "t.csv") is None
    restore(project)
    then = datetime.now(UTC) - timedelta(hours=9)
    records = [support.put(project, name, onset=f"{then - timedelta(hours=2):%Y-%m-%d %H:%M}") for name in "xy"]
    assert support.held(records[0])["late"] == "2"
    for role in ("statistician", "investigator"):
        support.member(project, role)
    ask = partial(manual.propose, support.signer(project, "statistician"), at=then, reason="Lost", took_list_place=True)

    for request in [ask(record, arm=arm) for record, arm in zip(records, "AP", strict=True)]:
        proposals.approve(support.signer(project, "investigator"), request)

    taken = [(each.used, each.list_position) for each in Allocation.objects.order_by("number")]
    assert taken == [({"late": "1"}, 1), ({"late": "1"}, 2)]
    assert support.verification(project) is None


def test_a_request_that_waited_in_the_backup_need_not_come_first(tmp_path):
    trial = restored_list_trial(tmp_path, "APAP")
    outage = trial.ask_for_manual(trial.put("outage"), arm="A")

    trial.approve(trial.ask_for_manual(trial.put("lost"), arm="P", took_list_place=True))
    trial.approve(outage)

    assert Allocation.objects.get(record__name="outage").number == 3


def test_a_pharmacist_enters_a_lost_replacement_so_that_its_kit_is_not_given_again(tmp_path):
    trial = Trial.of(kits=True)
    trial.stock(A=4, P=4)
    (record,) = trial.enroll(1)
    damaged, stock = record.kits.get().number, trial.project.run.kits.filter(state="in_stock")
    right, wrong = stock.filter(arm=arm_of(record))[0].number, stock.exclude(arm=arm_of(record))[0].number
    named = {"current": damaged, "kit": right, "reason": "Dropped"}
    with pytest.raises(Refusal, match="must be drawn at random"):
        enter_lost_replacement(trial.access("pharmacist"), record, **named)
    restore(trial.project)
    with pytest.raises(PermissionDenied):
        enter_lost_replacement(trial.access("site_staff"), record, **named)
    pharmacist = trial.client("pharmacist")
    page = pharmacist.get(trial.url("replace-kit/", record))

    assert "That is not a kit of" in text(submit(pharmacist, page, kit=wrong, reason="Dropped"))
    assert f"holds kit {right}" in text(submit(pharmacist, page, kit=right, reason="Dropped"))

    assert dict(record.kits.values_list("number", "state")) == {damaged: "replaced", right: "given"}
    trial.set_status("live")
    assert replace_kit(trial.access("site_staff"), record, current=right, reason="Lost") not in (damaged, right)
    assert "1 worked out again" in inspect(trial.archive(tmp_path))


def test_a_lost_draw_of_clusters_comes_out_the_same_until_the_trial_resumes():
    trial = Trial(cluster_project())
    statistician = trial.access("statistician")

    def drawn():
        blocks.draw(statistician, scored_block(statistician, 0, 12), acknowledged=True)
        return ClusterDraw.objects.get().content["allocation"]

    with transaction.atomic():
        lost = drawn()
        transaction.set_rollback(True)
    restore(trial.project)

    assert drawn() == lost
    trial.set_status("live")
    trial.enroll(1, "P0")
    assert support.verification(trial.project) is None


@pytest.mark.parametrize("way_on", ["development", "live"])
def test_a_project_in_development_is_paused_until_it_resumes_or_goes_live(project, way_on):
    support.member(project, "designer")
    restore(project)
    assert support.allocate(project, support.put(project, "1", sex="F"))[0].failure.code == "project_paused"

    if way_on == "live":
        support.go_live(project)
    else:
        assert support.command("set_status", "trial", way_on, "--by", "designer", "--reason", "Only tests")[1] is None

    assert support.allocate(project, support.put(project, "1", sex="F"))[0].number == 1
    assert (project.status, support.verification(project)) == (way_on, None)


def test_a_locked_trial_stays_locked_and_a_second_restore_keeps_the_earlier_time():
    trial, first = Trial.of(), datetime(2026, 1, 1, tzinfo=UTC)
    trial.set_status("locked")

    restore(trial.project, first)
    restore(trial.project)

    assert (trial.project.status, trial.project.restored_from) == ("locked", first)
    assert "unlock it under Status" in text(trial.client("designer").get(trial.url("status/restored/")))


def test_verify_sees_a_pause_that_was_lifted_behind_the_trail(project):
    restore(project)
    Project.objects.update(restored_from=None)
    assert "Whether the project has resumed" in support.verification(project)

    support.allocate(project, support.put(project, "1", sex="F"))
    assert "after a restore, before the project had resumed" in support.verification(project)
