"""What release 0.2.0 stored and this one would refuse: a table's numbers as arms, and a changed allocation field."""

from unittest import mock

import pytest

from randomization.lists.spent_ids import spent_places
from tests import support
from tests.allocation.takeover.support import (
    OTHER_ARMS,
    TEXT_FIELDS,
    activate,
    earlier,
    list_project,
    next_places,
    table,
    take_over,
)
from tests.conduct.support import Trial, arm_of, inspect
from tests.html import text
from tests.redcap.study import field
from trials.errors import Refusal

pytestmark = pytest.mark.django_db


def as_released(rows, imports, given=0):
    """The numbers are imported as arms, and the table is then served from its top."""
    trial = Trial(list_project(fields=TEXT_FIELDS, show_list_ids=True))
    with (
        mock.patch("randomization.allocation.imported_arms.ArmReader.arm", lambda self, field, cell: cell),
        mock.patch("randomization.lists.spent_ids._numbers_stored_as_arms", return_value=[]),
        mock.patch("randomization.lists.imported_places.match_stored", return_value=None),
    ):
        take_over(trial.project, imports)
        activate(trial.project, rows)
        if given:
            assert len(next_places(trial.project, given)) == given
    spent_places.cache_clear()
    return trial


def test_a_spent_number_is_refused_until_the_used_rows_are_skipped(tmp_path):
    trial = as_released(table(), earlier(f"K0{at}" for at in (1, 2, 3, 5, 8)), given=2)
    statistician = trial.client("statistician")

    assert next_places(trial.project, 1) == []
    assert "skip the used rows" in text(statistician.get(trial.url(""), follow=True))
    assert support.verification(trial.project) is None
    with pytest.raises(Refusal, match="K03 a second time"):
        activate(trial.project, table(), skip_used=False)

    for _ in range(2):
        activate(trial.project, table(), skip_used=True)

    assert next_places(trial.project, 2) == ["K09", "K10"]
    assert "skip the used rows" not in text(statistician.get(trial.url(""), follow=True))
    assert support.verification(trial.project) is None
    assert "4 worked out again; 5 manual or imported" in inspect(trial.archive(tmp_path))


def test_strata_that_share_their_numbers_each_skip_their_own():
    rows = table(sex="F") + table(OTHER_ARMS, sex="M")
    trial = as_released(rows, earlier(["K01", "K02", "K03"], sex="F") + earlier(["K01"], 3, sex="M"))

    activate(trial.project, rows, skip_used=True)

    assert next_places(trial.project, 1, sex="F") + next_places(trial.project, 1, sex="M") == ["K04", "K02"]


def test_each_arm_is_exported_with_the_label_of_its_own_design_version():
    fields = [
        *support.FIELDS,
        field("opposite", "radio", "A, Placebo | P, Aspirin", "randomization", label="Treatment"),
    ]
    project = support.make_project(fields=fields)
    first = support.put(project, "1", sex="F")
    support.allocate(project, first)
    support.make_project(fields=fields, field="opposite", fake_field="")
    second = support.put(project, "2", sex="F")
    support.allocate(project, second)

    rows = support.exported("export_records", "trial", "--unblinded", "--labels")

    labels = {"A": "Aspirin", "P": "Placebo"}[arm_of(first)], {"A": "Placebo", "P": "Aspirin"}[arm_of(second)]
    assert tuple(row["Treatment"] for row in rows) == labels
