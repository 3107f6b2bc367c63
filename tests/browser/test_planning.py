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


PROJECT = """
format = 1
slug = "stroke"
title = "Stroke recovery"
dictionary = "dictionary.csv"
sites = [{ code = "north", name = "North Clinic" }, { code = "south", name = "South Clinic" }]
[randomization]
field = "arm"
random_factor = "S"
random_percent = 10
modes = [{ arms = [{ code = "A" }, { code = "P" }], variables = ["severity"] }]
"""
DICTIONARY = """field_name,form_name,field_type,field_label,select_choices_or_calculations
record_id,enrolment,text,Participant number,
severity,enrolment,radio,Severity,"lo, Low | mid, Medium | hi, High"
arm,enrolment,radio,Allocation,"A, Active | P, Placebo"
"""


@pytest.mark.slow
def test_a_statistician_adopts_a_design_and_later_adds_a_site(person, server, tmp_path):
    def set_up(project):
        (tmp_path / "project.toml").write_text(project)
        server.store.run("import_project", tmp_path / "project.toml")

    def simulate(**answers):
        statistician.follow("Planning")
        statistician.follow("Simulate and compare")
        for label, answer in answers.items():
            page.get_by_label(label).fill(answer)
        statistician.press("Simulate")
        page.get_by_role("heading", name="Files").wait_for()

    def generate_and_put_in_force():
        statistician.press("Generate the dummy schedule")
        statistician.press("Put it in force")
        page.get_by_text("is in force").first.wait_for()
        statistician.follow("See the lists")

    def answer_a_form_late(route):
        """So that the page learns of the job's end while the answer to Cancel is still on its way."""
        if route.request.method != "POST":
            return route.continue_()
        response = route.fetch(max_redirects=0)
        page.wait_for_timeout(3000)
        late_answers.append(response.status)
        return route.fulfill(response=response)

    (tmp_path / "dictionary.csv").write_text(DICTIONARY)
    set_up(PROJECT)
    server.store.run("add_member", "stroke", "demo_statistician", "--role", "statistician")
    statistician = person("demo_statistician")
    page = statistician.page
    statistician.follow("Stroke recovery")

    simulate(**{"Largest acceptable": "5"})
    statistician.look("recommended", axe=True)
    statistician.follow("Adopt this design")
    statistician.look("adopt")
    statistician.press("Adopt it")
    assert "The design is adopted" in statistician.reads()

    simulate(Variations="block_size=6; strata=site,severity")
    statistician.follow("Adopt block_size=6")
    statistician.look("adopt-blocks")
    statistician.press("Adopt it")
    statistician.look("adopted-schedule")
    generate_and_put_in_force()

    set_up(PROJECT.partition("[randomization]")[0].replace("}]", '}, { code = "east", name = "East Hospital" }]'))
    page.reload()
    statistician.look("lists-lack-a-site")
    statistician.follow("Add lists to dummy schedule 1")
    statistician.look("add-a-site", axe=True)
    statistician.press("Add these lists")
    generate_and_put_in_force()
    assert "Site: East Hospital, Severity: Medium" in statistician.reads()

    simulate(**{"Participants in": "2000", "Trials to": "50"})
    assert "Not ranked: its lists ran out" in statistician.reads()
    statistician.look("ran-out")
    statistician.follow("Audit")
    assert "Method: changed from Minimization to A list" in statistician.reads()
    statistician.look("trail")

    statistician.follow("Planning")
    statistician.follow("Simulate and compare")
    page.get_by_label("Trials to").fill("100000")
    statistician.press("Simulate")
    late_answers = []
    page.route("**/*", answer_a_form_late)
    statistician.press("Cancel the job")
    assert late_answers == [302], "the page must wait for the answer to Cancel"
    statistician.look("cancelled")
    statistician.follow("Back to the form, with your answers")
    assert page.get_by_label("Trials to").input_value() == "100000"


@pytest.mark.slow
def test_in_a_live_trial_adopting_asks_for_an_amendment(person, server):
    statistician = person("demo_statistician")
    page = statistician.page
    going_live = ["--by", "demo_statistician", "--approved-by", "demo_data_manager", "--reason", "Ready"]
    server.store.run("set_status", "demo-blinded", "live", *going_live)
    statistician.go("/projects/demo-blinded/planning/simulate/")
    page.get_by_label("Trials to").fill("50")
    statistician.press("Simulate")
    statistician.follow(" at 50%")
    page.get_by_role("link", name="Adopt").last.click()

    page.get_by_label("Carry on").check()
    page.get_by_label("Reason").fill("Harder to guess")
    page.get_by_label("Your password").fill(server.passwords["demo_statistician"])
    statistician.look("adopt-live", axe=True)
    statistician.press("Sign and ask for approval")

    assert "Amend the design to version 2" in statistician.reads()
