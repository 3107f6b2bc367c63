import pytest

from tests.methods.schedules.helpers import BLOCKS, PROCEDURES, SMALLEST

SCHEMES = "S,1,K,10,,,\nMixed,1,K,5,,,\nMixed,1,Two,4,,,\nMixed,1,Six,2,,,\nBig stick,1,Two,40,,big_stick,mti=3\n"


@pytest.mark.slow
def test_a_design_is_compared_a_workbook_assessed_and_an_outcome_tested(person, tmp_path):
    statistician = person("demo_statistician")
    page = statistician.page

    def wait_for_report(name):
        page.get_by_role("heading", name="Files").wait_for(timeout=60_000)
        for summary in page.locator("main summary").all():
            summary.click()
        statistician.look(name)

    statistician.follow("migraine prevention")
    statistician.follow("Planning")
    statistician.follow("Simulate and compare")
    page.get_by_text("Sites, or participants from a file").click()
    page.get_by_label("Variations").fill("strata=none; variables=site, sex, severity")
    page.get_by_label("Largest acceptable imbalance").fill("12")
    statistician.look("simulate")
    statistician.press("Simulate")
    wait_for_report("simulation")
    assert "The least predictable design that keeps" in statistician.reads()
    assert statistician.download("whole_trials.csv").count(b"\n") == 601

    for tab, text in (
        SMALLEST | {"Blocks": BLOCKS + "K,AAPP,Y\nTwo,AP,Y\nSix,AAAPPP,Y\n", "Schemes": PROCEDURES + SCHEMES}
    ).items():
        (tmp_path / f"{tab}.csv").write_text(text)
    statistician.follow("Planning")
    statistician.follow("Assess a schedule")
    page.get_by_label("Workbook").set_input_files(sorted(tmp_path.glob("*.csv")))
    statistician.press("Assess")
    wait_for_report("assessment")
    assert "70.8%" in statistician.reads()

    statistician.follow("Planning")
    statistician.look("planning")
    statistician.follow("Test an outcome")
    page.get_by_label("Outcome").select_option("age")
    statistician.look("rerandomize")
    statistician.press("Run the test")
    wait_for_report("rerandomization")
    assert "of 10,000 redraws" in statistician.reads()
