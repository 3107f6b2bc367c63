"""In REDCap's blinded mode the allocation field holds a row's number, and only the table knows its arm."""

import pytest

from randomization.allocation.imported_arms import ArmReader
from randomization.models import Allocation
from tests import support
from tests.allocation.takeover.support import (
    ARMS,
    OTHER_ARMS,
    TEXT_FIELDS,
    activate,
    earlier,
    in_order,
    list_project,
    next_places,
    table,
    take_over,
)
from trials.errors import Refusal

pytestmark = pytest.mark.django_db
NUMBERS = [f"K{at:02}" for at in range(1, 11)]


@pytest.fixture
def project():
    return list_project(fields=TEXT_FIELDS)


@pytest.mark.parametrize("design", [{"fields": TEXT_FIELDS}, {"fields": TEXT_FIELDS, "modes": []}, {}])
def test_numbers_take_their_arms_and_places_from_the_table(design):
    project = list_project(**design)
    activate(project, table())

    take_over(project, earlier(NUMBERS))

    assert ("".join(in_order("arm")), in_order("list_id")) == (ARMS[:10], NUMBERS)
    assert set(in_order("fake_arm")) <= {"A", "P"}
    assert next_places(project, 2) == ["K11", "K12"]
    assert support.verification(project) is None


@pytest.mark.parametrize("design", [{"fields": TEXT_FIELDS}, {"fields": TEXT_FIELDS, "modes": []}, {}])
def test_without_a_table_numbers_are_refused_with_what_to_do(design):
    project = list_project(**design)

    with pytest.raises(Refusal, match="blinded mode, first put the trial's whole allocation table in force"):
        take_over(project, earlier(NUMBERS))

    assert not project.run.records.exists()


@pytest.mark.parametrize("cells", [{"arm": "K07"}, {"fake": "K07"}, {"arm": "C"}])
def test_a_text_field_takes_only_the_designs_arms(cells):
    project = support.make_project(fields=TEXT_FIELDS)

    with pytest.raises(Refusal, match=r"Row 3.*not one of the design's arms \(A, P\)"):
        take_over(project, [{"record_id": "1", "arm": "A"}, {"record_id": "2", "arm": "P"} | cells])


def test_a_text_field_takes_an_arm_by_its_label():
    arms = [{"code": "A", "label": "Aspirin"}, {"code": "P"}]
    project = support.make_project(fields=TEXT_FIELDS, modes=[{"arms": arms, "variables": ["sex"]}])

    take_over(project, earlier(["aspirin", "p"]))

    assert in_order("arm") == ["A", "P"]


@pytest.mark.parametrize(
    ("cells", "options", "why"),
    [
        (["K01", "K02", "K99"], {}, "Row 2, column arm: the number is not in the table in force"),
        (["K01", "K02", "A"], {}, "Row 2, column arm: the number is not in the table in force"),
        (["K01", "K02", "K02"], {}, "has this number too"),
        (["K01", "K04"], {}, "Nobody in the file has these places.*place 2.*place 3"),
        (["1", "2"], {}, "Nor does it have numbers of the table in force"),
        (["K01", ""], {}, "Row 2, column arm: it is blank, but when is not"),
        (["K01"], {"skip_used": False}, "so those rows are used"),
    ],
)
def test_numbers_that_do_not_fit_the_table_are_refused(project, cells, options, why):
    activate(project, table())

    with pytest.raises(Refusal, match=why):
        take_over(project, earlier(cells), **options)

    assert not Allocation.objects.exists()


def test_a_gap_is_skipped_when_asked_and_a_used_number_is_refused(project):
    activate(project, table())

    take_over(project, earlier(["K01", "K04"]), skip_used=True)

    assert next_places(project, 1) == ["K05"]
    with pytest.raises(Refusal, match="already used"):
        take_over(project, earlier(["K05"], 2))
    assert support.verification(project) is None


def test_where_strata_share_numbers_the_record_says_which(project):
    activate(project, table(sex="F") + table(OTHER_ARMS, sex="M"))

    with pytest.raises(Refusal, match="is in several lists"):
        take_over(project, earlier(["K01"]))
    take_over(project, earlier(["K01", "K02"], sex="F") + earlier(["K01"], 2, sex="M"))

    assert in_order("arm") == ["A", "P", "P"]
    assert next_places(project, 1, sex="F") + next_places(project, 1, sex="M") == ["K03", "K02"]


def test_a_number_keeps_its_place_though_the_stratum_was_corrected(project):
    activate(project, table(sex="F") + table(OTHER_ARMS, prefix="M", sex="M"))

    report = take_over(project, earlier(["K01", "M01"], sex="M"))

    assert "another stratum than they are in now: e999." in report.notes[-1]
    assert next_places(project, 1, sex="F") + next_places(project, 1, sex="M") == ["K02", "M02"]


@pytest.mark.parametrize(
    "later",
    [
        table(OTHER_ARMS, 7, sex="F") + table(prefix="M", sex="M"),
        table(prefix="F", sex="F") + table(OTHER_ARMS, 7, sex="M"),
        table(OTHER_ARMS, 7, smoker=1) + table(ARMS, 7, smoker=0),
    ],
    ids=["in its stratum", "in another stratum", "under other factors"],
)
def test_a_later_table_may_not_give_an_imported_number(project, later):
    activate(project, table(sex="F") + table(OTHER_ARMS, prefix="M", sex="M"))
    take_over(project, earlier(NUMBERS, sex="F"))

    with pytest.raises(Refusal, match="would give the id K07 a second time"):
        activate(project, later, reason="New table")


def test_a_table_may_not_give_a_number_that_an_older_release_stored_as_an_arm(project, monkeypatch):
    with monkeypatch.context() as older:
        older.setattr(ArmReader, "arm", lambda self, field, text: text)
        take_over(project, earlier(NUMBERS))

    with pytest.raises(Refusal, match="would give the id K01 a second time"):
        activate(project, table())
    activate(project, table(ARMS[10:], 11), skip_used=False)

    assert next_places(project, 1) == ["K11"]
    assert support.verification(project) is None


def test_digits_are_numbers_or_arms_as_the_whole_column_says():
    project = list_project(fields=TEXT_FIELDS, modes=[support.mode("12", ())])
    codes = ARMS.replace("A", "2").replace("P", "1")
    rows = [{"redcap_randomization_number": at, "redcap_randomization_group": arm} for at, arm in enumerate(codes, 1)]
    activate(project, rows)

    with pytest.raises(Refusal, match="could hold arms or the numbers"):
        take_over(project, earlier("12"))
    take_over(project, earlier(["1.0", "2.0", "3.0", "4.0"]))
    take_over(project, earlier("122", 4), skip_used=True)

    assert "".join(in_order("arm")) == codes[:7]
