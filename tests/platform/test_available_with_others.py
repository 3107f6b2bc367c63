"""Arms that not everybody can have, beside a project's other randomizations and through the API."""

import pytest

from randomization.allocation.screening import Code
from randomization.conduct import manual
from randomization.models import Randomization
from tests import support
from tests.conduct.support import Trial, inspect
from tests.planning.support import as_json
from tests.platform.availability import words
from tests.platform.support import allocate, arms, make_project
from trials.actions.people import tokens
from trials.errors import Refusal

pytestmark = pytest.mark.django_db


def further(rule, **more):
    listed = [{"code": "P"}, {"code": "A", "available_if": rule}, {"code": "C", "available_if": '[smoker] = "0"'}]
    return {"method": "simple", "field": "fake", "control": "P", "modes": [{"arms": listed}], **more}


def test_a_rule_may_read_an_earlier_arm_that_is_open_label(tmp_path):
    later = further('[arm] <> "A"', after="main", blinded=False)
    trial = Trial(make_project({"blinded": False, "fake_field": ""}, later=later))
    records = [trial.randomize(at, smoker="0", age=at).record for at in range(12)]
    allocate(trial.project, "later", *records[:10])
    first = arms(trial.project, "main")
    for record in records[10:]:
        signer = trial.signer("statistician").about("later")
        entered = {"at": Randomization(trial.project, "later").allocations.last().randomized_at, "reason": "Outage"}
        trial.approve(manual.propose(signer, record, arm="C", **entered))

    kept = dict(Randomization(trial.project, "later").allocations.values_list("record__name", "available_arms"))
    assert kept == {name: "P|C" if arm == "A" else "P|A|C" for name, arm in first.items()}
    for record in (records[0], records[1], records[-1]):
        assert "With the answers as they are now" not in words(trial.client("site_staff").get(trial.url("", record)))
    assert as_json("simulate", "trial", "--randomization", "later", "--participants", 9, "--trials", 9)["by_comparison"]
    assert support.verification(trial.project) is None
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


def test_a_rule_may_not_read_an_earlier_arm_that_is_blinded():
    with pytest.raises(Refusal) as refused:
        make_project({"fake_field": ""}, later=further('[arm] <> "A"', after="main"))
    assert "blinded" in " ".join(refused.value.problems)


def test_too_few_arms_in_one_part_refuses_all_that_are_made_together(client):
    project = make_project({"fake_field": ""}, other=further('[sex] = "M"', together_with="main"))
    record = support.put(project, "1", sex="F", smoker="1")

    (outcome,) = allocate(project, "main", record)
    assert (outcome.failure.code, outcome.failure.randomization) == (Code.TOO_FEW_ARMS, "other")
    assert not arms(project, "main")

    nurse = support.member(project, "site_staff", "north")
    token = tokens.issue(project, nurse, "tester")
    asked = {"token": token, "content": "record", "action": "randomize", "record": "1", "format": "json"}
    assert "Aspirin (A) is available only if Sex is Male." in client.post("/api/", asked).json()["error"]
