"""Keeps requests far below the 600 a minute at which REDCap bans an address."""

import time

from django.db import transaction

from randomization.connector.errors import RedcapError
from randomization.models import RedcapServer

# At most 30 at once and 150 more in a minute, from all projects and processes together.
BURST, SECONDS_APART = 30, 0.4
LONGEST_WAIT = 20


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
