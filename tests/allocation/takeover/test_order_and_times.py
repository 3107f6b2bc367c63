import pytest

from randomization.models import Allocation
from tests import support
from tests.allocation.takeover.support import in_order, take_over
from trials.dictionary.schema import SITE
from trials.errors import Refusal

pytestmark = pytest.mark.django_db
MAY = ["2024-05-01 10:00:00", "2024-05-02 10:00:00", "2024-05-03 10:00:00"]


def rows(times=("", "", ""), nums=(None, None, None)):
    return [
        {"record_id": name, "arm": "A", "when": when, "working": f'{{"num": {num}}}' if num else ""}
        for name, when, num in zip("abc", times, nums, strict=False)
    ]


@pytest.mark.parametrize(
    ("given", "options", "order", "said"),
    [
        (rows(MAY[::-1]), {}, "cba", "by their time."),
        (rows(nums=[2, 10, 1]), {}, "cab", "by the num in their diagnostics."),
        (rows(nums=['"2"', '"10"', '"1"']), {}, "cab", "by the num in their diagnostics."),
        (rows([MAY[1], "2024-05-02", MAY[0]], [2, 3, 1]), {}, "cab", "by the num in their diagnostics."),
        (rows([MAY[1], MAY[1], MAY[0]], [3, 2, None]), {}, "cba", "by their time, and where times are equal"),
        (rows(), {}, "abc", "in file order, as the file has neither"),
        (rows(MAY, [3, 2, 1]), {"order_by": "num"}, "cba", "by the num"),
        (rows(MAY, [3, 2, 1]), {"order_by": "time"}, "abc", "by their time."),
        (rows(["", MAY[1], MAY[0]]), {"order_by": "time"}, "cba", "by their time."),
        (rows(MAY[::-1]), {"order_by": "file"}, "abc", "in file order."),
    ],
)
def test_the_order_is_found_and_said(project, given, options, order, said):
    report = take_over(project, given, **options)

    assert "".join(in_order()) == order
    assert f"They are numbered {said}" in " ".join(report.notes)
    assert support.verification(project) is None


@pytest.mark.parametrize(
    ("given", "options", "why"),
    [
        (rows(MAY, [1, 3, 2]), {}, "Row 3 comes after row 4 by the num.*before it by its time.*--order-by"),
        (rows(nums=[1, 2, 1]), {}, "Rows 2 and 4 have the same num"),
        (rows([MAY[0], "", MAY[2]]), {}, "Row 3 has no time, though others have"),
        (rows(MAY, [1, None, 2]), {"order_by": "num"}, "Row 3 has no num"),
        (rows(), {"order_by": "time"}, "No allocation has a time"),
        (rows(["2024-03-31 01:30:00"]), {"time_zone": "Europe/London"}, "never happened in Europe/London"),
        (rows(["2024-10-27 01:30:00"]), {"time_zone": "Europe/London"}, r"twice.*01:30:00\+01:00 for the first"),
        (rows(["0001-01-01 00:30:00"]), {"time_zone": "Asia/Tokyo"}, "must be a time"),
        (rows(MAY), {"time_zone": "../London"}, "is not a time zone"),
    ],
)
def test_what_is_contradictory_or_impossible_is_refused(project, given, options, why):
    with pytest.raises(Refusal, match=why):
        take_over(project, given, **options)

    assert not project.run.records.exists()


@pytest.mark.parametrize("diagnostics", ["1/c2VjcmV0", "[1]", '{"num": true}', '{"num": 1e400}', "[" * 20_000])
def test_diagnostics_with_no_num_leave_the_order_to_the_times(project, diagnostics):
    take_over(project, [row | {"working": diagnostics} for row in rows(MAY[::-1])])

    assert "".join(in_order()) == "cba"


@pytest.mark.parametrize(
    ("written", "zone", "in_utc", "said"),
    [
        ("2024-07-01 09:00:00", "", "2024-07-01 09:00", "UTC, as no time zone was given."),
        ("2024-07-01 09:00:00", "america/chicago", "2024-07-01 14:00", "America/Chicago."),
        ("2024-01-01 09:00", "America/Chicago", "2024-01-01 15:00", "America/Chicago."),
        ("25/01/2024 09:00", "Asia/Tokyo", "2024-01-25 00:00", "Asia/Tokyo."),
        # That day began at one o'clock.
        ("2018-11-04", "America/Sao_Paulo", "2018-11-04 03:00", "America/Sao_Paulo."),
    ],
)
def test_times_are_read_in_the_zone_that_is_said(project, written, zone, in_utc, said):
    report = take_over(project, rows([written]), time_zone=zone)

    assert f"{Allocation.objects.get().randomized_at:%Y-%m-%d %H:%M}" == in_utc
    assert f"Times without an offset were read as {said}" in report.notes


def project_in(zone, site_zone="", slug="trial"):
    sites = [{"code": "north", "time_zone": site_zone}, {"code": "south", "time_zone": "Asia/Tokyo"}]
    return support.load_project({"slug": slug, "time_zone": zone, "sites": sites, "randomization": support.DESIGN})[0]


@pytest.mark.parametrize("written", ["2024-01-15 09:00:00", "2024-01-15"])
@pytest.mark.parametrize(
    ("zone", "site_zone", "cause"),
    [
        ("America/Chicago", "", "the project is in America/Chicago"),
        ("Europe/London", "UTC", "the project is in Europe/London"),
        ("UTC", "Etc/GMT+5", "the site north is in Etc/GMT.5"),
    ],
)
def test_outside_utc_a_time_with_no_offset_needs_its_zone(zone, site_zone, cause, written):
    project, given = project_in(zone, site_zone), [row | {SITE: "north"} for row in rows([MAY[0] + "Z", written])]

    with pytest.raises(Refusal, match=f"Row 3, column when: the time has no offset, and {cause}.*--time-zone"):
        take_over(project, given)

    assert not project.run.records.exists()


def test_utc_by_another_name_needs_no_zone_and_nor_does_a_site_that_the_file_leaves_out():
    take_over(project_in("Etc/UTC", "GMT"), [row | {SITE: "north"} for row in rows(MAY[:1])])

    assert str(Allocation.objects.get().randomized_at) == "2024-05-01 10:00:00+00:00"


@pytest.mark.parametrize("zone", ["", "Europe/London", "Asia/Tokyo"])
def test_times_with_offsets_need_no_zone_and_heed_none(zone):
    given = rows(["2024-10-27 01:30+01:00", "2024-10-27T01:30:00Z"])

    report = take_over(project_in("America/Chicago"), given, time_zone=zone)

    assert [f"{at:%H:%M}" for at in in_order("randomized_at")] == ["00:30", "01:30"]
    assert "without an offset" not in " ".join(report.notes)


def test_outside_utc_an_export_imports_back_exactly_as_utc():
    project, copy = project_in("America/Chicago"), project_in("America/Chicago", slug="copy")
    take_over(project, rows(MAY), time_zone="America/Chicago")
    support.allocate(project, support.put(project, "z", "south", sex="F"))
    exported = support.exported("export_records", "trial", "--unblinded")

    with pytest.raises(Refusal, match="UTC if Trialdraw exported it"):
        take_over(copy, exported)
    take_over(copy, exported, time_zone="UTC")

    there, back = (support.exported("export_allocations", slug) for slug in ("trial", "copy"))
    assert [row["randomized_at"] for row in back] == [row["randomized_at"] for row in there]
    assert back[0]["randomized_at"] == "2024-05-01T15:00:00Z"


def test_a_time_zone_without_allocations_is_refused(project):
    with pytest.raises(Refusal, match="--with-allocations"):
        support.import_rows(project, [{"record_id": "1"}], time_zone="Asia/Tokyo")


@pytest.mark.parametrize("nums", [(1, 2, 5), (None, None, None)])
def test_an_export_imports_back_in_its_order_and_with_its_times(project, nums):
    take_over(project, rows(MAY, nums))
    support.allocate(project, *[support.put(project, name, sex="F") for name in "zyx"])
    exported = support.exported("export_records", "trial", "--unblinded")

    take_over(support.make_project("copy"), exported)

    there, back = (support.exported("export_allocations", slug, "--unblinded") for slug in ("trial", "copy"))
    kept = ("record", "number", "randomized_at", "allocation", "fake_allocation", "diagnostics")
    assert [[row[key] for key in kept] for row in back] == [[row[key] for key in kept] for row in there]
