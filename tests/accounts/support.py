import time
from datetime import timedelta
from unittest import mock

from django.test import Client
from django.utils import timezone
from django_otp.oath import TOTP
from django_otp.plugins.otp_totp.models import TOTPDevice

from tests.html import submit
from tests.support import PASSWORD
from trials.models import AuditEntry

NEW_PASSWORD = "another-long-phrase"


def try_password(name, password=PASSWORD, client=None, **headers):
    return (client or Client()).post("/sign-in/", {"username": name, "password": password}, follow=True, **headers)


def where(response):
    return response.request["PATH_INFO"]


def is_signed_in(client):
    return client.get("/").status_code == 200


def later(**interval):
    return mock.patch("django.utils.timezone.now", return_value=timezone.now() + timedelta(**interval))


def trail(*kinds):
    return list(AuditEntry.objects.filter(chain=0, kind__in=kinds).order_by("sequence"))


def last_change():
    entry = trail("account_changed")[-1]
    return entry.actor, entry.details["change"]


def next_code(user):
    """Of the user's newest app. Each code works once, so it is the first one after the last that was used.

    A code that was checked just after its half minute ended leaves the app counted as slow, and that is followed here.
    """
    app = TOTPDevice.objects.filter(user=user).latest("pk")
    codes = TOTP(app.bin_key, drift=app.drift)
    codes.time = time.time()  # Or each call would read the clock again.
    codes.drift += max(0, app.last_t + 1 - codes.t())
    return f"{codes.token():06}"


def enroll(client, user):
    """Leaves the client signed in with its second factor passed. Returns the page of recovery codes."""
    page = submit(client, client.get("/account/second-factor/"), password=PASSWORD)
    return submit(client, page, code=next_code(user))


def choose_password(client, page, **more):
    return submit(client, page, **{"new_password1": NEW_PASSWORD, "new_password2": NEW_PASSWORD} | more)


def ask_for_link(address, **headers):
    return Client().post("/password/forgotten/", {"email": address}, follow=True, **headers)


def link_in(message):
    return next(word for word in message.body.split() if "/password/reset/" in word)
