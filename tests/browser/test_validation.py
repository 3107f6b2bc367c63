"""A superuser validates a running installation, and reads the report."""

import pytest
from playwright.sync_api import expect

from tests.validation.support import unmet_by_the_suites_database


@pytest.mark.slow
def test_a_superuser_validates_the_installation(person, tmp_path):
    admin = person("admin")
    admin.go("/admin/")
    admin.look("admin-with-validate")
    admin.follow("Validate")
    admin.look("validation", axe=True)
    admin.press("Validate now")
    assert "A validation is running" in admin.reads()

    expect(admin.page.get_by_role("link", name="Report")).to_be_visible(timeout=900_000)
    admin.look("validation-done", axe=True)
    (report := tmp_path / "validation.html").write_bytes(admin.download("Report"))
    admin.page.goto(report.as_uri())

    assert ("1 failed" if unmet_by_the_suites_database() else "Passed, with caveats") in admin.reads()
    assert "by admin" in admin.reads()
    assert "Passed" in admin.page.locator("#R7 h3").inner_text()
    admin.look("validation-report", axe=True)
