import pytest

from randomization.models import Allocation
from tests import support
from tests.support import import_rows
from trials.actions.set_up.projects import open_run
from trials.errors import Refusal


def test_earlier_allocations_are_numbered_in_file_order_and_keep_what_came_with_them(project):
    import_rows(project, [{"record_id": "a", "sex": "F"}])
    rows = [
        {"record_id": "c", "arm": "Clopidogrel", "when": "2024-05-06 07:08:09", "fake": "P", "working": '{"num": 1}'},
        {"record_id": "b", "sex": "M"},
        {"record_id": "a", "arm": "A", "when": "2024-05-07T10:00:00+02:00"},
    ]

    import_rows(project, rows, with_allocations=True)

    first, second = support.exported("export_allocations", "trial", "--unblinded")
    assert [first[key] for key in ("record", "number", "source", "allocation", "fake_allocation", "diagnostics")] == [
        *("c", "1", "imported", "C", "P", '{"num": 1}')
    ]
    assert (first["randomized_at"], second["randomized_at"]) == ("2024-05-06T07:08:09Z", "2024-05-07T08:00:00Z")
    assert len(support.exported("export_diagnostics", "trial")) == 2
    assert support.verification(project) is None


@pytest.mark.parametrize(
    ("cells", "named"),
    [
        ({"arm": "Z"}, "Row 3, column arm"),
        ({"when": "yesterday"}, "column when"),
        ({"when": "2999-01-01 00:00"}, "future"),
    ],
)
def test_one_bad_row_stores_nothing(project, cells, named):
    with pytest.raises(Refusal, match=named):
        import_rows(
            project, [{"record_id": 1, "arm": "A"}, {"record_id": 2, "arm": "A"} | cells], with_allocations=True
        )

    assert not project.run.records.exists()


def test_an_allocation_is_never_replaced(project):
    import_rows(project, [{"record_id": 1, "arm": "A"}], with_allocations=True)

    with pytest.raises(Refusal, match="already randomized"):
        import_rows(project, [{"record_id": 1, "arm": "P"}], with_allocations=True)


def test_a_live_run_takes_earlier_allocations_once(project):
    open_run(project, "tester", kind="live")
    import_rows(project, [{"record_id": 1, "arm": "A"}], with_allocations=True)

    with pytest.raises(Refusal, match="only once"):
        import_rows(project, [{"record_id": 2, "arm": "P"}], with_allocations=True)


def test_an_ordinary_import_does_not_drop_an_arm_quietly(project):
    with pytest.raises(Refusal, match="has an allocation in the file but none here"):
        import_rows(project, [{"record_id": 1, "arm": "A"}])


def test_an_ordinary_import_answers_the_same_whichever_arm_is_guessed(project):
    support.allocate(project, support.put(project, "1", sex="F"))
    before = Allocation.objects.values().get()

    reports = [import_rows(project, [{"record_id": 1, "arm": guess}]) for guess in "AP"]

    assert reports[0] == reports[1]
    assert Allocation.objects.values().get() == before
    assert "arm" not in support.held(project.run.records.get())


@pytest.mark.parametrize(("order", "month"), [("mdy", 3), ("dmy", 4)])
def test_the_time_is_read_in_the_stated_order_and_refused_without_one(project, order, month):
    rows = [{"record_id": "1", "arm": "A", "when": "03/04/2024 10:30"}]

    with pytest.raises(Refusal, match="is ambiguous"):
        support.import_rows(project, rows, with_allocations=True)
    support.import_rows(project, rows, with_allocations=True, date_order=order)

    assert Allocation.objects.get().randomized_at.month == month
