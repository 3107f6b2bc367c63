import os
from pathlib import Path

import pytest

from tests.support import PASSWORD


@pytest.mark.slow
def test_a_report_is_made_read_by_each_signer_and_signed_with_the_go_live(person, server):
    server.store.run(
        "add_member", "demo-blinded", "chief", "--role", "investigator", "--password-stdin", stdin=PASSWORD
    )
    designer, project = person("demo_designer"), "/projects/demo-blinded/"
    designer.go(f"{project}design/")
    designer.look("acceptance-design")
    designer.follow("Make or read the report")
    designer.press("Make the report")
    designer.follow("Open the report")
    assert all(part in designer.reads() for part in ("Age: 17", "Guessed, knowing everything"))
    designer.look("acceptance-designer", axe=True)
    designer.go(f"{project}design/acceptance/")
    designer.look("acceptance-overview", axe=True)

    statistician = person("demo_statistician")
    statistician.go(f"{project}design/acceptance/1/")
    assert b'"salt"' in statistician.download("Download the file")
    statistician.look("acceptance-statistician")
    if folder := os.environ.get("TRIALDRAW_SCREENSHOTS"):
        statistician.page.pdf(path=Path(folder) / "acceptance.pdf", format="A4")

    designer.go(f"{project}status/to/live/")
    designer.page.get_by_label("Reason").fill("Ready")
    designer.page.get_by_label("Your password").fill(server.passwords["demo_designer"])
    designer.press("Sign and ask for approval")

    investigator = person("chief", PASSWORD)
    investigator.page.goto(designer.page.url)
    investigator.look("acceptance-request", axe=True)
    investigator.follow("Acceptance report 1")
    assert ("Age: 17" in investigator.reads(), "Guessed" in investigator.reads()) == (True, False)
    investigator.look("acceptance-investigator")
    investigator.page.go_back()
    investigator.page.get_by_label("Your password").fill(PASSWORD)
    investigator.press("Sign and approve")
    investigator.follow("Acceptance report 1")
    assert "By demo_designer and chief" in investigator.reads()
