import pytest

from tests.browser.test_schedules import DICTIONARY, PROJECT


@pytest.mark.slow
def test_a_suspect_table_is_refused_then_accepted_and_its_gaps_are_shown(person, server, tmp_path):
    (tmp_path / "project.toml").write_text(PROJECT)
    (tmp_path / "dictionary.csv").write_text(DICTIONARY)
    (tmp_path / "table.csv").write_text("arm,site\n" + "A,north\nP,north\n" * 20)
    server.store.run("import_project", tmp_path / "project.toml")
    server.store.run("add_member", "blocks", "demo_statistician", "--role", "statistician")
    statistician = person("demo_statistician")
    statistician.follow("Dose escalation")
    statistician.follow("See the lists")
    statistician.follow("Upload a table")

    statistician.page.locator("[name=table]").set_input_files(tmp_path / "table.csv")
    statistician.press("Put it in force")
    statistician.page.get_by_text("One pattern repeats").wait_for()
    statistician.look("list-refused")

    statistician.follow("See the lists")
    statistician.follow("Upload a table")
    statistician.page.locator("[name=table]").set_input_files(tmp_path / "table.csv")
    statistician.page.get_by_label("Accept the warnings").check()
    statistician.page.get_by_label("Reason").fill("For training only")
    statistician.look("list-upload")
    statistician.press("Put it in force")
    statistician.page.get_by_text("is in force, as the first").wait_for()

    statistician.follow("See the lists")
    statistician.look("list-gaps", axe=True)
    assert "No open list has a place for\nSite: east\nSite: south\nSite: west" in statistician.reads()
