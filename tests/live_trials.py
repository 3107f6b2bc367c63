"""Fixtures for tests of a live trial."""

import pytest

from tests.conduct.support import Trial
from trials.models.mail import Letter


@pytest.fixture
def trial(db):
    return Trial.of()


@pytest.fixture
def kit_trial(db):
    return Trial.of(kits=True)


@pytest.fixture
def sent(mailoutbox, django_capture_on_commit_callbacks):
    """Runs a step, and gives the mail that it sent, by the role that it went to."""

    def mail_of(step):
        Letter.objects.all().delete()
        mailoutbox.clear()
        with django_capture_on_commit_callbacks(execute=True):
            step()
        return {each.to[0].removesuffix("@example.org"): f"{each.subject}\n{each.body}" for each in mailoutbox}

    return mail_of
