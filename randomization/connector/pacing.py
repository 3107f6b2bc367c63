"""Keeps requests far below the 600 a minute at which REDCap bans an address."""

import time
from collections.abc import Callable

from django.db import transaction

from randomization.connector.errors import RedcapError
from randomization.models import RedcapServer

# At most 30 at once and 150 more in a minute, from all projects and processes together.
BURST, SECONDS_APART = 30, 0.4
LONGEST_WAIT = 20
# Reading that nobody waits for leaves these turns of the burst to staff, unless they keep it waiting this long.
TURNS_KEPT_FOR_STAFF, LONGEST_WAIT_FOR_STAFF = 15, 10


def wait_for_turn(host: str) -> None:
    """Call it outside any transaction."""
    with transaction.atomic():
        server, _ = RedcapServer.objects.select_for_update().get_or_create(host=host)
        now, allowance = time.time(), BURST * SECONDS_APART
        booked = max(server.booked_until - now, 0)
        if booked > allowance + 2 * LONGEST_WAIT:
            booked = allowance  # Our clock has been put back.
        wait = booked + SECONDS_APART - allowance
        if wait > LONGEST_WAIT:
            raise RedcapError("Too many requests are waiting for their turn with REDCap. Try again in a minute.")
        server.booked_until = now + booked + SECONDS_APART
        server.save()
    time.sleep(max(wait, 0))


def wait_for_spare_turn(host: str, serve_staff: Callable[[], bool]) -> None:
    """Call it before a request that can wait. `serve_staff` returns whether it found anything to do."""
    deadline = time.monotonic() + LONGEST_WAIT_FOR_STAFF
    while not _has_spare_turn(host) and time.monotonic() < deadline:
        if not serve_staff():
            time.sleep(0.1)


def _has_spare_turn(host: str) -> bool:
    spare_until = time.time() + (BURST - TURNS_KEPT_FOR_STAFF) * SECONDS_APART
    return not RedcapServer.objects.filter(host=host, booked_until__gt=spare_until).exists()
