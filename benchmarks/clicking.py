"""Clicks Randomize for each line of its input, and prints the processor time that the app spent, in seconds.

A line is a record's name, followed by a token for a click through the API. `benchmarks.against_release` runs this text
in `manage.py shell` with either version's code, so it uses only Django and the app's addresses.
"""

import re
import sys
import time
from typing import Any
from urllib.parse import urlencode

from django.apps import apps
from django.contrib.auth.models import User
from django.test import Client


class TimedClient(Client):
    """Adds up the time inside the app: its middleware, view and templates."""

    seconds = 0.0

    def __init__(self) -> None:
        super().__init__(headers={"host": "localhost"})
        self._app, self.handler = self.handler, self._timed  # type: ignore[assignment]

    def _timed(self, environ: dict[str, Any]) -> Any:
        began = time.process_time()
        response = self._app(environ)
        self.seconds += time.process_time() - began
        return response


def through_the_api(client: TimedClient, token: str, name: str) -> float:
    asked = {"token": token, "content": "record", "action": "randomize", "record": name}
    client.seconds = 0
    answer = client.post("/api/", urlencode(asked), content_type="application/x-www-form-urlencoded")
    assert answer.json()["number"]
    return client.seconds


def by_the_button(client: TimedClient, name: str) -> float:
    """From the click on Confirm to the result page."""
    record = apps.get_model("trials", "Record").objects.filter(name=name).latest("pk")
    path = f"/projects/ist/records/{record.pk}/randomize/"
    (confirmed,) = re.findall(r'name="confirmed" value="(\w+)"', client.get(path).text)
    client.seconds = 0
    assert "is randomized" in client.post(path, {"confirmed": confirmed}, follow=True).text
    return client.seconds


def main() -> None:
    script, nurse = TimedClient(), TimedClient()
    nurse.force_login(User.objects.get(username="site_staff"), "django.contrib.auth.backends.ModelBackend")
    for name, *token in map(str.split, sys.stdin):
        print(through_the_api(script, token[0], name) if token else by_the_button(nurse, name), flush=True)


main()
