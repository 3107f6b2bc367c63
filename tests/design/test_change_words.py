"""How the audit trail tells of a change of design."""

import html
import re

import pytest

from randomization.design.change_words import ONLY_CONCEALED
from tests import support
from tests.conduct.support import Trial
from tests.html import text
from tests.support import make_project, mode

pytestmark = pytest.mark.django_db
SKIPPING = {"random_factor": "S", "random_percent": 17}


def entries(client, kind):
    """Each entry's lines, the latest first."""
    page = text(client.get(f"/projects/trial/audit/?kind={kind}"))
    lines = (re.findall(r'<div(?: class="small")?>([^<\n]+)</div>', each) for each in page.split("audit-line")[1:])
    return [[html.unescape(line) for line in its[1:]] for its in lines]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"random_percent": 25}, ["Random percentage: changed from 17% to 25%"]),
        ({"modes": [mode("APC")]}, ["Arms: changed from A and P at 1:1 to A, P and C at 1:1:1"]),
        (
            {"modes": [mode(variables=["sex", "band"], weights={"band": 3})]},
            ["Variables: changed from sex to sex (weight 1) and band (weight 3)"],
        ),
        ({"strata": [support.SITE], "site_targets": {"north": 0}}, ["Stratified by: site", "Target of site north: 0"]),
        (
            {"eligibility": "[age] >= 18", "target": 1200},
            ["Eligibility: [age] >= 18", "Recruitment target: changed from 0 to 1,200"],
        ),
        (
            {"method": "simple", "modes": [mode(variables=[])]},
            ["Method: changed from Minimization to Simple randomization", "Variables: changed from sex to none"],
        ),
    ],
)
def test_the_draft_and_the_version_each_say_what_changed(sign_in, change, said):
    monitor = sign_in(make_project(**SKIPPING), "monitor")

    make_project(**SKIPPING | change)

    assert entries(monitor, "configured")[0] == ["Changed the randomization draft:", *said]
    assert entries(monitor, "design_frozen")[0] == ["Version 2 is in force", *said]


def test_the_first_version_is_told_whole_without_its_defaults(sign_in):
    first = entries(sign_in(make_project(**SKIPPING), "monitor"), "design_frozen")[0]

    assert first[1:4] == ["Method: Minimization", "Arms: A and P at 1:1", "Variables: sex"]
    assert "Random factor: S (take the second-best arm)" in first
    assert not [line for line in first if line.startswith(("Measure", "Recruitment"))]


def test_whoever_randomizes_is_told_all_but_the_random_element():
    trial = Trial.of(**SKIPPING)
    trial.amend(random_factor="C", random_percent=23, initial_random=41, initial_count="stratum")
    trial.amend(random_factor="R", random_percent=29, target=60)
    manager = trial.client("data_manager")

    assert entries(manager, "design_frozen")[:2] == [
        ["Version 3 is in force", "Recruitment target: changed from 0 to 60"],
        ["Version 2 is in force", ONLY_CONCEALED],
    ]
    for path in ("audit/", "downloads/audit.csv"):
        revealing = r"(17|23|29)%|Random (factor|percentage)|Initial random|In each stratum"
        assert not re.search(revealing, manager.get(trial.url(path)).getvalue().decode())
    assert "changed from 23% to 29%" in text(trial.client("statistician").get(trial.url("audit/")))


def test_a_request_says_which_sentences_are_old_and_which_new():
    trial = Trial.of(**SKIPPING)
    trial.amend(random_factor="S", random_percent=25)

    said = entries(trial.client("monitor"), "proposed")[0]

    assert "17%" in said[said.index("Until now:") + 1]
    assert "25%" in said[said.index("From now on:") + 1]
