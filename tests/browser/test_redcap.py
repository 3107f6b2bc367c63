"""A project comes over from REDCap: its dictionary, its records, a form and a token."""

import re

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from benchmarks.forms import long_dictionary
from tests.browser.conftest import Line
from tests.redcap import study
from tests.support import PASSWORD
from trials.dictionary.file import write_dictionary


@pytest.fixture
def server(start, migrated):
    with start(migrated) as running:
        yield running
        assert running.log() == ""


def choose_file(someone, label, content):
    file = {"name": "file.csv", "mimeType": "text/csv", "buffer": content.encode()}
    someone.page.get_by_label(label).set_input_files(file)


def look(someone, name):
    someone.look(f"redcap-{name}")
    assert Axe().run(someone.page).generate_snapshot() == ""


@pytest.mark.slow
def test_a_project_comes_over_from_redcap(person, server):
    designer = person("admin")
    designer.go("/admin/trials/project/")
    designer.follow("Import from REDCap")
    designer.page.get_by_label("Title").fill("Moved")
    designer.page.get_by_label("Slug").fill("moved")
    choose_file(designer, "Dictionary", write_dictionary(study.FIELDS[:-1]))
    designer.look("redcap-new-project")
    designer.press("Import")
    designer.follow("Upload a dictionary")
    choose_file(designer, "Dictionary", write_dictionary(study.FIELDS + long_dictionary(1, 300)[1:]))
    designer.press("Show the differences")
    assert "Added field dose." in designer.reads()
    designer.look("redcap-differences")
    designer.press("Make these changes")
    server.store.run("add_member", "moved", "manager", "--role", "data_manager", "--password-stdin", stdin=PASSWORD)
    manager = person("manager", PASSWORD)

    _preview_and_import(manager)
    line = Line(manager.page, "**/forms/**")
    _fill_in_a_form(manager, line)
    _type_into_a_long_form(manager, line)
    _make_a_token(manager)


def _preview_and_import(manager):
    manager.go("/projects/moved/import/")
    outcome = manager.page.locator("#outcome")
    large = "record_id,other\n" + "".join(f"{number},{'x' * 400}\n" for number in range(100))
    for content, said in (
        ("record_id,weight\n1,heavy\n", "Row 2, column weight"),
        (large, "100 added"),
        ("record_id,sex,pregnant,weight\n1,F,1,700\n", "outside the expected range"),
    ):
        choose_file(manager, re.compile(r"^\s*File"), content)
        expect(outcome).to_have_text("")
        manager.page.get_by_role("button", name="Preview").click()
        expect(outcome).to_contain_text(said)
    look(manager, "preview")
    manager.press("Import")
    assert "has been imported" in manager.reads()


def _fill_in_a_form(manager, line):
    page = manager.page
    manager.go("/projects/moved/records/?q=1")
    manager.follow("Visit")
    _come_back_to_refilled_boxes(page)
    expect(page.get_by_text("Offer dietary advice")).to_be_hidden()
    page.get_by_label("Weight").fill("")
    page.get_by_label("Weight").press_sequentially("260")
    page.get_by_label("Height").press_sequentially("170,0")
    expect(page.get_by_label("BMI")).to_have_text("90")
    expect(page.get_by_text("Offer dietary advice")).to_be_visible()
    manager.choose("Symptoms", "Other")
    page.get_by_label("Which other?").fill("Itch")
    page.get_by_role("slider").click()
    expect(page.get_by_role("textbox", name="Pain")).to_have_value("50")
    expect(page.get_by_role("heading", name="Pregnancy")).to_be_visible()
    manager.choose("Sex", "Male")
    expect(page.get_by_role("heading", name="Pregnancy")).to_be_hidden()
    expect(page.get_by_text("saving will erase its answer")).to_be_visible()
    manager.press("Save")
    look(manager, "form")
    _correct_an_answer_on_a_slow_line(page, line)
    _lose_a_save_on_the_way(page, line)
    page.get_by_label("260 is right").check()
    manager.press("Save")
    assert "have been saved" in manager.reads()


def _warns_on_leaving(page):
    return not page.evaluate("window.dispatchEvent(new Event('beforeunload', {cancelable: true}))")


def _come_back_to_refilled_boxes(page):
    other = page.get_by_role("group", name="Symptoms").get_by_label("Other", exact=True)
    assert not _warns_on_leaving(page)
    page.get_by_role("slider").evaluate("slider => { slider.value = 80; }")
    other.evaluate("box => { box.checked = true; window.dispatchEvent(new Event('pageshow')); }")
    expect(page.get_by_label("Which other?")).to_be_visible()
    expect(page.get_by_role("textbox", name="Pain")).to_have_value("")
    assert _warns_on_leaving(page)
    other.uncheck()
    expect(page.get_by_label("Which other?")).to_be_hidden()


def _correct_an_answer_on_a_slow_line(page, line):
    held = []

    def next_request():
        for _ in range(2000):
            if held:
                return held.pop()
            page.wait_for_timeout(10)
        raise AssertionError("The page asked the server nothing.")

    with line.handled_by(held.append):
        page.get_by_label("Weight").fill("")
        about_the_blank = next_request()
        page.get_by_label("Weight").fill("260")
        about_the_blank.continue_()
        latest = next_request()
    assert page.get_by_text("Offer dietary advice").is_visible()
    with page.expect_response("**/forms/**"):
        latest.continue_()


def _lose_a_save_on_the_way(page, line):
    # An empty answer leaves the page where it is, as the browser's Stop button does.
    with (
        line.handled_by(lambda route: route.fulfill(status=204)),
        page.expect_response(lambda response: response.request.is_navigation_request()),
    ):
        page.get_by_role("button", name="Save").click(no_wait_after=True)
    assert _warns_on_leaving(page)
    page.locator(".data-form").evaluate("form => form.removeAttribute('aria-busy')")


def _type_into_a_long_form(manager, line):
    page = manager.page
    manager.follow("Form 0")
    manager.choose("Question 290", "Choice 4")
    page.get_by_label("Question 291").press_sequentially("70.123456")
    page.get_by_label("Question 292").press_sequentially("175")
    expect(page.get_by_label("Question 293")).to_have_text("22.9")
    with line.handled_by(lambda route: route.abort()):
        page.get_by_label("Question 292").fill("180")
        expect(page.get_by_text("The server is not answering")).to_be_visible()
    manager.press("Save")


def _make_a_token(manager):
    manager.go("/api/")
    look(manager, "api")
    manager.follow("Moved")
    manager.page.get_by_label("What is it for?").fill("Nightly export")
    manager.page.get_by_label("Your password").fill(PASSWORD)
    manager.press("Make a token")
    assert re.search("[0-9A-F]{32}", manager.reads())
    look(manager, "token")
    manager.follow("Downloads")
    look(manager, "downloads")
