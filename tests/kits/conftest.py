from unittest import mock

import pytest
from django.utils import timezone


@pytest.fixture
def noon():
    """Holds the clock still, so that no test straddles a midnight."""
    moment = timezone.now().replace(hour=12, minute=0)
    with mock.patch("django.utils.timezone.now", return_value=moment):
        yield moment
