"""A lot or an expiry date must not tell blinded staff which kits share an arm."""

from collections import Counter
from datetime import date

import pytest

from randomization.kits import resupply, supply
from randomization.models import Kit
from tests.kits.support import Supplied
from tests.support import command, verification
from trials.errors import Refusal

pytestmark = pytest.mark.django_db


def kits(*arguments):
    """The refusal's message, or None."""
    return command("kits", "trial", *arguments)[1]


def with_two_lots(left_of_a, **design):
    """The depot has 4 of P from the old lot, so many of A, and 8 of each from the new one."""
    trial = Supplied.of(kits=True, **design)
    pharmacist = trial.access("pharmacist")
    supply.generate_kits(pharmacist, {"A": 4, "P": 4}, lot="OLD", expires=date(2090, 1, 31))
    supply.generate_kits(pharmacist, {"A": 8, "P": 8}, lot="NEW", expires=date(2091, 1, 31))
    supply.withdraw_kits(pharmacist, numbers("A", "OLD")[left_of_a:], reason="Damaged")
    return trial


def numbers(arm, lot):
    return list(Kit.objects.filter(arm=arm, lot=lot).values_list("number", flat=True))


def sent():
    return Counter(f"{kit.arm} {kit.lot}" for kit in Kit.objects.exclude(site=None))


@pytest.mark.parametrize("blinded", [True, False])
def test_a_blinded_trial_without_visits_refuses_a_lot_of_one_arm(blinded):
    Supplied.of(kits=True, blinded=blinded)
    assert kits("generate", "A=5", "--lot", "L1") is None

    refusal = kits("generate", "P=5", "--lot", "L2")

    assert ("lot tells" in str(refusal), Kit.objects.count()) == ((True, 5) if blinded else (False, 10))


def test_lots_that_were_accepted_on_loading_can_be_sent():
    Supplied.of(kits=True)
    assert kits("generate", "A=5", "--lot", "L1") is None
    assert kits("generate", "P=5", "--lot", "L2", "--accept-predictable") is None

    assert kits("send", "north", "A=3", "P=3") is None


@pytest.mark.parametrize(
    ("left_of_a", "asked", "expected"),
    [
        (0, ["A=4", "P=4"], {"A NEW": 4, "P NEW": 4}),
        (1, ["A=4", "P=4"], {"A OLD": 1, "P OLD": 1, "A NEW": 3, "P NEW": 3}),
        (2, ["A=4", "P=8"], {"A OLD": 2, "P OLD": 4, "A NEW": 2, "P NEW": 4}),
        (1, ["A=4", "P=2"], {"A NEW": 4, "P NEW": 2}),
    ],
)
def test_a_shipment_has_the_same_lots_in_every_arm(left_of_a, asked, expected):
    trial = with_two_lots(left_of_a)

    assert kits("send", "north", *asked) is None

    assert (sent(), verification(trial.project)) == (expected, None)


def test_an_open_trial_sends_whatever_expires_first():
    with_two_lots(0, blinded=False)

    assert kits("send", "north", "A=4", "P=4") is None

    assert sent() == {"A NEW": 4, "P OLD": 4}


def test_resupply_sends_the_same_lots_in_every_arm():
    trial = with_two_lots(0)
    resupply.set_level(trial.access("pharmacist"), [trial.site()], "", trigger=1, fill_to=4)

    resupply.send_proposal(trial.access("pharmacist"), trial.site())

    assert sent() == {"A NEW": 4, "P NEW": 4}


def test_a_shipment_whose_lots_follow_the_arms_is_refused_until_that_is_accepted():
    trial = with_two_lots(0)
    pharmacist, box = trial.access("pharmacist"), numbers("A", "NEW")[:4] + numbers("P", "OLD")

    with pytest.raises(Refusal, match="In this shipment a kit's lot would tell of its arm"):
        supply.send_kits(pharmacist, trial.site(), counts={}, numbers=box)
    assert "lot would tell" in kits("send", "north", "A=8", "P=12")
    assert not sent()

    supply.send_kits(pharmacist, trial.site(), counts={}, numbers=box, accept_one_arm=True)
    assert sent() == {"A NEW": 4, "P OLD": 4}
