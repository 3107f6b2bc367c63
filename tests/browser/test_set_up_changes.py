import pytest

from tests.reference import ROOT

DICTIONARY = ROOT / "randomization/demo/open_label/dictionary.csv"


@pytest.mark.slow
def test_a_changed_formula_is_previewed_on_both_of_its_pages(person, tmp_path):
    designer = person("demo_designer")
    page = designer.page

    def upload(formula):
        (tmp_path / "d.csv").write_text(DICTIONARY.read_text() + f"grade,randomization,,calc,Grade,{formula},,,,,,\n")
        designer.go("/admin/trials/project/?q=demo-open")
        page.locator("#result_list tbody a").click()
        designer.follow("Upload a dictionary")
        page.get_by_label("Dictionary").set_input_files(tmp_path / "d.csv")
        designer.press("Show the differences")

    upload("[pain] * 10")
    designer.press("Make these changes")
    upload("[pain] * 20")
    assert "10 → 20" in designer.reads()
    designer.look("results-upload")
    page.get_by_label("Replace these results").check()
    designer.press("Make these changes")

    designer.go("/admin/trials/field/?q=grade")
    page.locator("#result_list tbody a").click()
    page.get_by_label("Choices or formula").fill("[pain]")
    designer.press("Save")
    assert "20 → 1" in designer.reads()
    designer.look("results-field")
    page.get_by_label("Replace these results").check()
    designer.press("Save")
    assert "was changed successfully" in designer.reads()
