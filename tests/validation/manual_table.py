"""Rewrites the table in docs/validation.md from the requirements: python -m tests.validation.manual_table"""

import os
import re
from pathlib import Path

import django

PAGE = Path(__file__).resolve().parents[2] / "docs/validation.md"


def with_table(page):
    from randomization.validation.checks import REQUIREMENTS

    rows = [f"{each.id} | {each.text} | {each.clause}".strip() for each in REQUIREMENTS]
    table = "\n".join(["Number | Requirement | Clause", "---|---|---", *rows])
    return re.sub(r"^Number \| Requirement.*(\n.+)*", table, page, flags=re.MULTILINE)


if __name__ == "__main__":
    os.environ["DJANGO_SETTINGS_MODULE"] = "tests.settings"
    django.setup()
    PAGE.write_text(with_table(PAGE.read_text()))
