import re
from html import unescape

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from randomization.conduct.code_breaks import break_code
from randomization.kits import supply
from randomization.kits.replacing import replace_kit
from tests import support
from tests.conduct.support import Trial, current_kit
from tests.html import Page, submit, text
from tests.lists.support import activate, list_project
from trials.models.mail import Letter
from trials.roles import Role

FINDERS = [role for role in Role.values if role != "designer"]


def search(trial, who, query, start="jobs/"):
    """Types into the box of a page that has none among its filters."""
    client = trial.client(who)
    (box,) = [form for form in Page(client.get(trial.url(start))).forms if "q" in form.data]
    return client.get(box.action, {"q": query})


def matched(response):
    said = re.findall(r'<span class="matched">(.*?)</span>', text(response))
    return [unescape(re.sub("<[^>]*>", "", each)) for each in said]


@pytest.fixture
def emergency(db):
    """Participant 119 has number 1. Participant 7 has number 2, and a second kit."""
    trial = Trial.of(kits=True)
    rows = [{"kit": f"Kit-6543{at}", "arm": "AP"[at % 2]} for at in range(80, 88)]
    pharmacist = trial.access("pharmacist")
    supply.upload_kits(pharmacist, support.as_csv(rows), "kits.csv", accept_predictable=True)
    supply.send_kits(pharmacist, trial.project.sites.get(code="north"), counts={"A": 4, "P": 4})
    trial.randomize(119)
    trial.record = trial.randomize(7, initials="QXNAME").record
    trial.randomize(12)
    trial.first_kit = current_kit(trial.record)
    trial.kit = replace_kit(pharmacist, trial.record, current=trial.first_kit, reason="Dropped")
    return trial


@pytest.mark.parametrize("role", FINDERS)
def test_every_role_finds_by_name_number_or_any_kit_and_is_told_what_matched(emergency, role):
    def found(query):
        return matched(search(emergency, role, query))

    assert found("7") == ["Exact match: Participant number 7"]
    assert found("2") == ["Exact match: Randomization number 2", "Partial match: Participant number 12"]
    assert found(emergency.kit) == [f"Exact match: Kit {emergency.kit}"]
    assert found(emergency.first_kit) == [f"Exact match: Earlier kit {emergency.first_kit}"]


def test_a_query_may_be_typed_as_it_is_read_out(emergency):
    kit = emergency.kit

    def found(query):
        return matched(search(emergency, "investigator", query))

    for typed in (f"kit {kit}", f"Kit no. {kit}", f"kit number: {kit}", kit.lower(), f"{kit[:6]} {kit[6:]}"):
        page = search(emergency, "investigator", typed)
        assert matched(page) == [f"Exact match: Kit {kit}"]
        assert "Nobody matches" not in text(page)
    assert found("no. 2") == found("#2") == found("002") == ["Exact match: Randomization number 2"]
    assert found("Randomization number 2") == found("\N{FULLWIDTH DIGIT TWO}") == found("#2")
    assert found(kit[4:]) == [f"Partial match: Kit {kit}"]


@pytest.mark.parametrize("role", ["investigator", "pharmacist"])
def test_a_name_and_a_number_that_are_alike_both_come_first_with_a_warning(trial, role):
    for name in ("second", "2", "21", "1"):
        trial.randomize(name)

    page = search(trial, role, "1")

    assert matched(page) == [
        "Exact match: Participant number 1",
        "Exact match: Randomization number 1",
        "Partial match: Participant number 21",
    ]
    assert "2 participants match “1” exactly" in text(page)


@pytest.mark.parametrize("role", ["investigator", "pharmacist"])
def test_nobody_is_found_at_another_site(emergency, role):
    outsider = emergency.at_site(role, "south")

    for query in ("7", "2", emergency.kit, emergency.kit[4:]):
        page = search(emergency, outsider, query)
        assert matched(page) == []
        assert "at your sites has the name, number, list id or kit" in text(page)


def test_no_answer_arm_or_unused_kit_is_searched(emergency):
    unused = emergency.project.run.kits.filter(record=None).first().number

    for query in ("QXNAME", "Aspirin", "Placebo", unused):
        assert "Nobody has the name" in text(search(emergency, "investigator", query))


def test_a_participant_of_the_test_run_is_not_found(db):
    project = support.make_project()
    support.allocate(project, support.put(project, "rehearsal", sex="F"))
    trial = Trial(project)

    assert matched(search(trial, "investigator", "rehearsal")) == matched(search(trial, "investigator", "1")) == []


def test_a_designer_has_no_box_and_a_list_has_only_its_own(trial):
    def boxes(who, path):
        return text(trial.client(who).get(trial.url(path))).count('name="q"')

    assert boxes("designer", "design/") == 0
    assert boxes("monitor", "records/") == boxes("monitor", "allocations/") == boxes("monitor", "reports/") == 1


def test_somebody_with_two_roles_is_led_to_their_other_list(emergency):
    support.member(emergency.project, "site_staff", "south", username="both")
    support.member(emergency.project, "pharmacist", "north", username="both")

    (onward,) = [link for link in Page(search(emergency, "both", emergency.kit)).links if "?q=" in link]

    assert matched(emergency.client("both").get(onward)) == [f"Exact match: Kit {emergency.kit}"]


def test_a_search_costs_no_more_queries_with_more_matches(trial):
    client, costs = trial.client("investigator"), []
    for count in (2, 40):
        trial.enroll(count)
        with CaptureQueriesContext(connection) as queries:
            client.get(trial.url("records/?q=1"))
        costs.append(len(queries))

    assert costs[0] == costs[1]


def test_the_code_break_page_shows_what_to_check_against_the_box(emergency):
    client = emergency.client("investigator")
    asking = client.get(emergency.url("break-code/", emergency.record))
    told = submit(client, asking, reason="Bleeding", password=support.PASSWORD)

    for page in (asking, told):
        assert re.findall("<dt>(.*?)</dt><dd[^>]*>(.*?)</dd>", text(page))[-4:] == [
            ("Participant number", "7"),
            ("Randomization number", "2"),
            ("Kit", emergency.kit),
            ("Earlier kit", emergency.first_kit),
        ]


def test_everybody_told_of_a_code_break_can_open_the_link_in_their_email(trial, settings):
    settings.BASE_URL = "https://trial.example.org"
    record = trial.randomize("A&B 1").record

    break_code(trial.signer("investigator"), record, reason="Bleeding")

    letters = Letter.objects.filter(subject__contains="code broken")
    links = {each.to.split("@")[0]: re.search(r"example\.org(/\S+)", each.body)[1] for each in letters}
    assert sorted(links) == ["data_manager", "investigator", "monitor", "pharmacist", "statistician"]
    assert len(letters) == len(links)
    for role, link in links.items():
        page = trial.client(role).get(link)
        assert page.status_code == 200
        assert "A&amp;B 1" in text(page)
        assert "Code broken" in text(page)


@pytest.mark.parametrize("shown", [False, True])
def test_a_list_id_finds_somebody_only_for_those_who_may_see_it(db, tmp_path, shown):
    trial = Trial(list_project(show_list_ids=shown))
    (tmp_path / "list.csv").write_text("redcap_randomization_number,arm\nROW-7701,A\nROW-7702,P\n")
    assert activate(tmp_path / "list.csv") is None
    trial.randomize("first")

    for role in FINDERS:
        may_see = shown or role == "statistician"
        assert matched(search(trial, role, "row-7701")) == ["Exact match: List id ROW-7701"] * may_see
        assert matched(search(trial, role, "7701")) == ["Partial match: List id ROW-7701"] * may_see
        assert ("first" in text(search(trial, role, "ROW-7701"))) == may_see
        assert "first" not in text(search(trial, role, "ROW-7702"))
