import csv
import io
from collections import Counter
from datetime import timedelta

import pytest
from django.core.exceptions import PermissionDenied
from django.utils import timezone

from randomization.conduct import cuts
from randomization.conduct.code_breaks import break_code
from randomization.conduct.error_flags import flag_in_error
from randomization.conduct.recruitment import recruitment
from tests import support
from tests.accounts.support import later
from tests.conduct.support import Trial
from tests.html import text
from tests.support import SITE, exported, mode
from trials.audit import chain


def downloaded(trial, role, path):
    return list(csv.DictReader(io.StringIO(trial.client(role).get(trial.url(path)).getvalue().decode("utf-8-sig"))))


def test_the_closed_report_counts_what_the_export_lists_and_never_moves(db):
    trial = Trial.of(strata=[SITE, "smoker"], modes=[mode("AP", ["sex"], ratios=[2, 1])])
    first, *_ = trial.enroll(17) + trial.enroll(7, "south")
    trial.correct(first, sex="M")
    rows = exported("export_allocations", "trial", "--unblinded")
    cuts.make_cut(trial.access("statistician"))
    trial.enroll(3)

    closed = {
        (row["group"], row["level"]): row for row in downloaded(trial, "statistician", "reports/cuts/1/closed.csv")
    }

    for key, condition in {
        ("Overall", "Everybody"): {},
        ("Site", "south"): {"site": "south"},
        ("Sex", "Female"): {"sex": "F"},
        ("Strata: Site, Smoker", "North Clinic, Yes"): {"site": "north", "smoker": "1"},
    }.items():
        arms = Counter(row["allocation"] for row in rows if condition.items() <= row.items())
        gap = round(abs(arms["P"] - arms.total() / 3), 1)
        assert [float(closed[key][name]) for name in ("total", "arm_A", "arm_P", "gap")] == [
            arms.total(),
            arms["A"],
            arms["P"],
            gap,
        ]
    assert len(closed) == 1 + 4 + 2 + 2 + 2
    assert support.verification(trial.project) is None


def test_levels_are_in_their_fields_order_and_not_the_alphabets(db):
    trial = Trial.of(strata=[SITE, "smoker"])
    trial.enroll(12)
    cuts.make_cut(trial.access("statistician"))

    levels = [(row["group"], row["level"]) for row in downloaded(trial, "statistician", "reports/cuts/1/closed.csv")]

    assert [level for group, level in levels if group == "Smoker"] == ["Yes", "No"]
    assert [level for group, level in levels if group.startswith("Strata")] == ["North Clinic, Yes", "North Clinic, No"]


def test_the_open_report_is_pooled_and_the_closed_one_is_the_statisticians(trial):
    trial.enroll(5)
    head = chain.head(trial.project.pk)[1]
    cut = cuts.make_cut(trial.access("statistician"))

    overall = downloaded(trial, "monitor", "reports/cuts/1/open.csv")[0]
    assert overall == {"group": "Overall", "level": "Everybody", "total": "5", "audit_hash": head}
    assert head in text(trial.client("investigator").get(trial.url("reports/cuts/1/open/")))
    for role in ("investigator", "data_manager", "monitor", "pharmacist"):
        with pytest.raises(PermissionDenied):
            cuts.report(trial.access(role), cut, closed=True)
    assert not support.entries(trial.project, "arm_seen")
    assert "Aspirin" in text(trial.client("statistician").get(trial.url("reports/cuts/1/closed/")))
    assert len(support.entries(trial.project, "arm_seen")) == 1


@pytest.fixture
def over_two_days(db):
    """The clock stands still at noon UTC, when both sites have the same date, so that there is no third day."""
    with later(hours=12 - timezone.now().hour):
        trial = Trial.of(target=10, site_targets={"south": 2})
        with later(days=-40):
            trial.enroll(3)
        trial.enroll(2, "south")
        flag_in_error(trial.access("investigator"), trial.enroll(1)[0], reason="Twice")
        yield trial


def test_a_cut_can_end_on_an_earlier_day(over_two_days):
    cut = cuts.make_cut(over_two_days.access("statistician"), until=timezone.now().date() - timedelta(days=40))

    assert cuts.about(cut)["randomized"] == 3


def test_the_dashboard_follows_recruitment_at_the_readers_own_sites(over_two_days):
    trial = over_two_days
    whole, local = (recruitment(trial.access(name)) for name in ("monitor", trial.at_site("monitor", "south")))

    assert (whole.randomized, whole.in_error, whole.recently, whole.target) == (5, 1, 2, 10)
    assert [total for _, total in whole.running_total] == [0, 3, 5]
    assert [(site.name, site.randomized, site.target) for site in local.sites] == [("south", 2, 2)]
    assert (local.randomized, local.in_error, local.target) == (2, 0, None)
    page = text(trial.client("monitor").get(trial.url("reports/")))
    assert (page.count("<svg"), chain.head(trial.project.pk)[1] in page) == (2, True)


def test_the_dashboard_lists_broken_codes_at_the_readers_own_sites(trial):
    break_code(trial.signer("investigator"), trial.randomize("N1").record, reason="Bleeding")

    shown = [
        text(trial.client(trial.at_site("monitor", site)).get(trial.url("reports/"))) for site in ("north", "south")
    ]

    assert ["North Clinic: by investigator" in each for each in shown] == [True, False]
