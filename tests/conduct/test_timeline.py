import re
from dataclasses import replace
from datetime import timedelta
from html import unescape
from unittest import mock

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from randomization.conduct.code_breaks import break_code
from randomization.conduct.error_flags import flag_in_error
from randomization.kits.replacing import replace_kit
from tests import support
from tests.conduct.support import Trial, current_kit
from tests.html import Page, submit, text
from tests.support import FIELDS, mode
from trials.actions.capture.erasure import erase_identifiers
from trials.actions.capture.records import move_record
from trials.dictionary.fields import FieldSpec

INELIGIBLE = "would not have been eligible"


def plain(html):
    return " ".join(unescape(re.sub("<[^>]*>", " ", html)).split())


def page_of(trial, record, who="site_staff"):
    return plain(text(trial.client(who).get(trial.url("", record))))


def steps(trial, record, who="site_staff"):
    """Each without its time and its actor."""
    html = (
        text(trial.client(who).get(trial.url("", record))).partition('<ol class="timeline">')[2].partition("</ol>")[0]
    )
    return [plain(re.sub('<div class="small.*?</div>', "", each)) for each in html.split("</li>")[:-1]]


def test_site_staff_read_all_that_happened_in_order(db):
    trial = Trial.of(kits=True, eligibility="[age] >= 18")
    trial.stock(A=3, P=3)
    for _ in range(2):
        record = trial.randomize(1, age=4).record
    staff = trial.client("site_staff")
    submit(staff, staff.get(trial.url("forms/baseline/", record)), age="40", baseline_complete="2")
    trial.randomize(1)
    first = current_kit(record)
    second = replace_kit(trial.access("site_staff"), record, current=first, reason="Dropped")
    flag_in_error(trial.access("investigator"), record, reason="Surely on placebo")
    break_code(trial.signer("investigator"), record, reason="Bleeding")
    move_record(trial.access("data_manager"), record, site=trial.project.sites.get(code="south"), reason="Moved")
    trial.client("statistician").get(trial.url("", record))

    withheld = "Reason: [reason withheld, because the trial is blinded]"
    assert steps(trial, record) == [
        "Added at North Clinic by import Baseline",
        "Randomization refused (2 times) The answers do not meet the trial's eligibility rule.",
        "Answers changed Baseline: marked Complete Age: from 4 to 40",
        "Randomized as number 1 In a batch",
        f"Kit {first} given",
        f"Kit {second} given in place of {first} Reason: Dropped",
        f"Flagged as randomized in error {withheld}",
        f"Code broken, in an emergency {withheld}",
        f"Moved to south Site: from North Clinic to south {withheld}",
    ]
    assert "Reason: Surely on placebo" in steps(trial, record, "statistician")[-3]


def test_a_pharmacist_reads_reasons_only_where_they_see_arms(trial):
    support.member(trial.project, "monitor", username="both")
    support.member(trial.project, "pharmacist", "north", username="both")
    records = [trial.randomize(site, site).record for site in ("north", "south")]
    for record in records:
        flag_in_error(trial.access("investigator"), record, reason="Surely on placebo")

    assert ["placebo" in steps(trial, record, "both")[-1] for record in records] == [True, False]


def test_the_test_participant_of_the_same_name_is_in_neither_timeline_nor_history(db):
    project = support.make_project()
    support.allocate(project, support.put(project, "1", sex="M"))
    trial = Trial(project)
    record, monitor = trial.randomize(1).record, trial.client("monitor")

    (link,) = [each for each in Page(monitor.get(trial.url("", record))).links if "?record=" in each]
    history = monitor.get(link)
    (wider,) = [each for each in Page(history).links if "runs=all" in each]

    assert steps(trial, record) == ["Added at North Clinic by import Baseline", "Randomized as number 1 In a batch"]
    assert text(history).count("Randomized: participant 1") == 1
    assert text(monitor.get(trial.url(f"audit/{wider}"))).count("Randomized: participant 1") == 2


def test_corrections_show_both_values_as_labels_with_eligibility_answers_and_sources(db):
    trial = Trial.of(eligibility='[smoker] = "0"', strata=[support.SITE], modes=[mode(variables=["sex", "band"])])
    record = trial.randomize(1, age=40, smoker=0, seen_on="2020-01-31").record

    trial.correct(record, age=70, sex="M", smoker=1, seen_on="2020-02-01", **{support.SITE: "south"})

    page, last = page_of(trial, record), steps(trial, record)[-1]
    for title, old, new in [
        ("Sex", "Female", "Male"),
        ("Age band", 1, 2),
        ("Age", 40, 70),
        ("Smoker", "No", "Yes"),
        ("Site", "North Clinic", "south"),
    ]:
        assert f"{title} Randomized as {old}; now {new}" in page
        assert f"{title}: from {old} to {new} Used in randomization" in last
    assert "Seen on: from 31-01-2020 to 01-02-2020" in last
    assert last.count("Used in randomization") == page.count("Randomized as ") - 1 == 5


def test_it_says_when_they_would_now_be_ineligible_and_stops_when_that_is_put_right(db):
    trial = Trial.of(eligibility="[age] >= 18")
    record = trial.randomize(1, age=40).record

    trial.correct(record, age=41)
    assert INELIGIBLE not in page_of(trial, record)
    trial.correct(record, age=17)
    assert "Age Randomized as 40; now 17" in page_of(trial, record)
    assert INELIGIBLE in page_of(trial, record)
    support.import_rows(trial.project, [{"record_id": "1", "age": ""}], blanks_erase=True, reason="Not known")
    assert "eligibility cannot be decided: Age has no usable answer" in page_of(trial, record)
    trial.correct(record, age=40)

    page = page_of(trial, record)
    assert "Randomized as 40" not in page
    assert "With the answers as they are now" not in page
    assert page.count("Used in randomization") == 4


def test_eligibility_is_judged_by_the_rule_that_randomized_them(db):
    trial = Trial.of(eligibility="[age] >= 18")
    record = trial.randomize(1, age=40).record
    trial.amend(eligibility="[age] >= 50")

    trial.correct(record, age=41)

    assert INELIGIBLE not in page_of(trial, record)


def test_a_time_window_that_has_closed_since_is_no_correction(db):
    onset = FieldSpec("onset", "baseline", label="Onset", validation="datetime_ymd")
    formula = 'rounddown(datediff([onset], "now", "h"), 0)'
    hours = FieldSpec("hours", "baseline", type="calc", label="Hours", choices_or_formula=formula)
    trial = Trial.of(fields=[*FIELDS[:3], onset, hours, *FIELDS[3:]], eligibility="[hours] < 4")
    now = timezone.now()

    def ago(hours):
        return f"{now - timedelta(hours=hours):%Y-%m-%d %H:%M}"

    record = trial.randomize(1, onset=ago(2.5)).record
    with mock.patch("trials.dictionary.schema.Schema.now", return_value=f"{ago(-48)}:00"):
        trial.correct(record, comment="Two days on")
        assert support.held(record)["hours"] == "50"
        page = page_of(trial, record)
        assert (INELIGIBLE in page, "; now" in page, "Used in randomization" in page) == (False, False, False)
        trial.correct(record, onset=ago(6.5))
        page = page_of(trial, record)

    assert "Hours Randomized as 2; now 6" in page
    assert INELIGIBLE in page


def test_an_old_identifier_shows_only_if_randomization_used_it_and_never_after_erasure(db):
    fields = [replace(each, identifier=each.name in ("initials", "age")) for each in FIELDS]
    trial = Trial.of(fields=fields, eligibility="[band] = 1")
    record = trial.randomize(1, initials="QXWRONG", age=43, comment="QXLATE").record
    trial.correct(record, initials="QXRIGHT", age=97, comment="QXLATER")
    page = page_of(trial, record)
    assert "Initials was changed" in page
    assert "Age Randomized as 43; now 97" in page
    assert ("QXWRONG" in page, "QXRIGHT" in page, "QXLATE" in page) == (False, False, True)
    marked_late = [replace(each, identifier=True) if each.name == "comment" else each for each in fields]
    support.make_project(fields=marked_late, eligibility="[band] = 1")

    erase_identifiers(trial.signer("investigator"), record, reason="Their wish")

    page = page_of(trial, record)
    assert not re.search(r"QX|(as|from) 43|(now|to) 97|\[erased\]", page)
    assert "Age band Randomized as 1; now 2" in page
    assert "An answer that decided eligibility has changed" in page


def test_an_erasure_alone_puts_nothing_in_question(db):
    trial = Trial.of(eligibility="[initials] <> '' and [age] >= 18")
    record = trial.randomize(1, initials="AB", age=40).record

    erase_identifiers(trial.signer("investigator"), record, reason="Their wish")
    trial.correct(record, smoker=1)

    assert "eligib" not in page_of(trial, record)


def test_a_hidden_field_stays_hidden(db):
    trial = Trial.of(
        fields=[replace(each, annotation="@HIDDEN") if each.name == "comment" else each for each in FIELDS]
    )
    record = trial.put(1, comment="QXFIRST")

    trial.correct(record, comment="QXSECOND")

    assert "QX" not in page_of(trial, record)


def test_a_manual_allocation_is_told_with_its_request(trial):
    record = trial.put(1)

    trial.approve(trial.ask_for_manual(record, arm="A"))

    told = steps(trial, record)
    assert told[1].startswith("Approval requested Manual allocation of participant 1")
    assert any(each.startswith("Randomized as number 1 By hand, in an outage It was made on") for each in told)
    assert "Aspirin" not in page_of(trial, record)


@pytest.mark.parametrize("who", ["site_staff", "statistician"])
def test_the_page_costs_no_more_queries_in_a_larger_trial(trial, who):
    (record,), client, costs = trial.enroll(1), trial.client(who), []
    trial.correct(record, sex="M")
    client.get(trial.url("", record))
    for count in (1, 30):
        trial.enroll(count)
        with CaptureQueriesContext(connection) as queries:
            client.get(trial.url("", record))
        costs.append(len(queries))

    assert costs[0] == costs[1]
