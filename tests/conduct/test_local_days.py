"""A date alone is the site's."""

import hashlib
from dataclasses import replace
from datetime import UTC, date, datetime

import pytest

from randomization.conduct.recruitment import recruitment
from tests import support
from tests.allocation.takeover.support import activate, in_order, next_places, table
from tests.conduct.support import Trial, inspect

pytestmark = pytest.mark.django_db
FIELDS = [replace(each, validation="date_ymd") if each.name == "when" else each for each in support.FIELDS]
SITES = [{"code": "north"}, {"code": "south", "time_zone": "Asia/Tokyo"}]


def in_chicago(slug="trial", fields=FIELDS, **design):
    document = {"slug": slug, "time_zone": "America/Chicago", "sites": SITES}
    return support.load_project(document | {"randomization": support.DESIGN | design}, fields)[0]


def take_over(project, *made, **options):
    rows = [
        {"record_id": at, support.SITE: site, "sex": "F", "arm": "A", "when": when}
        for at, (site, when) in enumerate(made, 1)
    ]
    return support.import_rows(project, rows, with_allocations=True, **options)


def evening_and_morning(project):
    take_over(project, ("north", "2024-05-06 20:00-05:00"), ("south", "2024-05-08 08:00+09:00"))
    return project


def exported_times(slug="trial"):
    return [row["when"] for row in support.exported("export_records", slug)]


def test_a_date_is_exported_as_the_sites_and_a_time_in_utc():
    evening_and_morning(in_chicago())
    evening_and_morning(in_chicago("timed", support.FIELDS))

    assert exported_times() == ["2024-05-06", "2024-05-08"]
    assert exported_times("timed") == ["2024-05-07 01:00:00", "2024-05-07 23:00:00"]


@pytest.mark.parametrize("zone", ["", "UTC", "America/Chicago", "Asia/Tokyo"])
def test_exported_dates_import_as_the_same_days_whatever_the_zone(zone):
    evening_and_morning(in_chicago())
    exported = support.exported("export_records", "trial", "--unblinded")

    support.import_rows(in_chicago("copy"), exported, with_allocations=True, time_zone=zone)

    assert exported_times("copy") == ["2024-05-06", "2024-05-08"]
    assert in_order("randomized_at").count(datetime(2024, 5, 6, 5, tzinfo=UTC)) == 1


def test_one_date_at_two_sites_says_nothing_of_their_order():
    take_over(in_chicago(), ("north", "2024-05-06"), ("south", "2024-05-06"), ("north", "2024-05-05"))

    assert in_order() == ["3", "1", "2"]


@pytest.mark.parametrize("lists_first", [True, False])
def test_one_date_at_two_sites_fits_their_shared_list_in_either_order(lists_first):
    project = in_chicago(method="list", modes=[support.mode(variables=())])
    made = [("north", "P", 6), ("south", "A", 6), ("north", "A", 7), ("south", "P", 7)]
    rows = [
        {"record_id": at, support.SITE: site, "arm": arm, "when": f"2024-05-0{day}"}
        for at, (site, arm, day) in enumerate(made, 1)
    ]

    if lists_first:
        activate(project, table("PAPAAP"))
        support.import_rows(project, rows, with_allocations=True, skip_used=True)
    else:
        support.import_rows(project, rows, with_allocations=True)
        activate(project, table("PAPAAP"), skip_used=True)

    assert next_places(project, 1) == ["K05"]


def test_the_archives_verifier_wants_the_sites_date(tmp_path):
    trial = Trial(in_chicago())
    evening_and_morning(trial.project)
    folder = trial.archive(tmp_path)
    assert inspect(folder).endswith("Verified.\n")

    records, sums = folder / "records.csv", folder / "SHA256SUMS"
    true = records.read_bytes()
    records.write_bytes(true.replace(b"2024-05-06", b"2024-05-07"))
    old, new = (hashlib.sha256(each).hexdigest() for each in (true, records.read_bytes()))
    sums.write_text(sums.read_text("utf-8").replace(old, new), "utf-8")

    assert "records.csv has another when for 1." in inspect(folder)


def test_without_zone_data_the_verifier_allows_the_date_in_any_zone(tmp_path, monkeypatch):
    trial = Trial(in_chicago())
    evening_and_morning(trial.project)
    monkeypatch.setenv("PYTHONTZPATH", "")

    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


def test_recruitment_is_counted_on_each_sites_own_days():
    counted = recruitment(support.shell(evening_and_morning(in_chicago())))

    assert [site.latest for site in counted.sites] == [date(2024, 5, 6), date(2024, 5, 8)]
    assert counted.running_total[1:3] == [(date(2024, 5, 6), 1), (date(2024, 5, 8), 2)]
