"""A record's name is text, however much it looks like a number."""

import pytest

from tests import support
from tests.redcap.support import answer, token_for

pytestmark = pytest.mark.django_db
NAMES = ["001017", "1017", "1017.0", "1e3", "1000", "99"]


def test_a_filter_matches_a_name_by_its_spelling_and_orders_names_by_value():
    project = support.make_project()
    support.import_rows(project, [{"record_id": name, "age": 30} for name in NAMES], allow_lookalikes=True)
    token = token_for(project, "data_manager")
    expected = {
        '[record_id] = "001017"': ["001017"],
        "[record_id] = '1017'": ["1017"],
        "[record_id] = 1017": ["1017"],
        "(001017) == [record_id]": ["001017"],
        "[record_id] = 1000": ["1000"],
        '[record_id] <> "1017"': ["001017", "1017.0", "1e3", "1000", "99"],
        "[record_id] < 100": ["99"],
        '[age] = "030"': NAMES,
    }

    found = {rule: [row["record_id"] for row in answer(token, filterLogic=rule)] for rule in expected}

    assert found == expected
