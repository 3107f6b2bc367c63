import os
from unittest import mock

import pytest
from django.test import Client

from tests import support
from tests.accounts.provider import Provider
from trials.config import env


@pytest.fixture
def user(project, settings):
    """A statistician with an email address, on a server that knows its own address."""
    settings.BASE_URL = "https://testserver"
    user = support.member(project, "statistician")
    user.email = "statistician@example.org"
    user.save()
    return user


@pytest.fixture
def own(user):
    client = Client()
    client.force_login(user)
    return client


@pytest.fixture(scope="package")
def running_provider():
    running = Provider()
    yield running
    running.stop()


@pytest.fixture
def provider(running_provider, settings, db):
    """A single sign-on provider that the app is set up to use."""
    running_provider.reset()
    with mock.patch.dict(os.environ, running_provider.environment):
        settings.OIDC = env.oidc_provider()
    return running_provider
