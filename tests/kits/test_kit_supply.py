"""Shipments, withdrawals and replacements: what is refused, and what is shown."""

from datetime import date
from unittest import mock

import pytest

from randomization.conduct.error_flags import flag_in_error
from randomization.kits import shipments, supply
from randomization.kits.replacing import replace_kit
from randomization.models import Kit
from tests import support
from tests.conduct.support import current_kit, inspect
from tests.html import Page, submit, text
from tests.support import command, exported
from trials.actions.capture.erasure import erase_identifiers
from trials.errors import Refusal

LONG_AGO = mock.patch("trials.models.Project.today", return_value=date(2001, 1, 1))


def send(trial, site="north", numbers=(), expires=None, arrived=False):
    """Four new kits, unless some are named."""
    pharmacist, counts = trial.access("pharmacist"), {} if numbers else {"A": 2, "P": 2}
    if counts:
        supply.generate_kits(pharmacist, counts, expires=expires)
    to = trial.project.sites.get(code=site)
    return supply.send_kits(pharmacist, to, counts=counts, numbers=numbers, arrived=arrived, accept_one_arm=True)


def states(shipment):
    return set(Kit.objects.filter(number__in=shipment.content["kits"]).values_list("state", flat=True))


def test_a_shipment_sent_after_the_page_opened_is_not_booked_in(kit_trial, tmp_path):
    first = send(kit_trial)
    local = kit_trial.client(kit_trial.at_site("pharmacist", "north"))
    opened = local.get(kit_trial.url("kits/"))
    second = send(kit_trial)

    assert f"Shipment {first.number} has arrived" in text(submit(local, opened))

    assert (states(first), states(second)) == ({"in_stock"}, {"in_transit"})
    assert current_kit(kit_trial.randomize(1).record) in first.content["kits"]
    assert "is not on its way" in text(submit(local, opened))
    assert states(second) == {"in_transit"}
    assert inspect(kit_trial.archive(tmp_path)).endswith("Verified.\n")


def test_each_shipment_on_its_way_has_its_own_button(kit_trial):
    sent = [send(kit_trial), send(kit_trial, "south"), send(kit_trial), send(kit_trial, arrived=True)]

    forms = Page(kit_trial.client(kit_trial.at_site("pharmacist", "north")).get(kit_trial.url("kits/"))).forms

    assert [int(form.data["shipment"]) for form in forms if "shipment" in form.data] == [sent[0].number, sent[2].number]


@pytest.mark.parametrize("posted", [{"arrived_at": "north"}, {"shipment": "x"}, {"shipment": "9" * 30}])
def test_a_post_that_names_no_shipment_receives_nothing(kit_trial, posted):
    sent = send(kit_trial)

    assert kit_trial.client("pharmacist").post(kit_trial.url("kits/"), posted).status_code == 409
    assert states(sent) == {"in_transit"}


def test_commands_send_list_and_receive_one_shipment(kit_trial):
    command("kits", "trial", "generate", "A=4", "P=4")
    first, second = (command("kits", "trial", "send", "north", "A=2", "P=2", "--on-their-way")[0] for _ in range(2))
    listed = exported("kits", "trial", "shipments")
    assert [(row["site"], row["kits"]) for row in listed] == [("north", "4"), ("north", "4")]

    assert command("kits", "trial", "receive", listed[1]["shipment"])[1] is None

    in_stock = {row["kit"] for row in exported("kits", "trial", "export") if row["state"] == "in_stock"}
    assert in_stock == set(second.split()) != set(first.split())
    assert exported("kits", "trial", "shipments") == listed[:1]
    assert "There is no shipment 1 " in command("kits", "trial", "receive", 1)[1]
    assert support.verification(kit_trial.project) is None


def test_a_kit_withdrawn_or_sent_on_is_named_and_not_booked_in(kit_trial):
    pharmacist, first = kit_trial.access("pharmacist"), send(kit_trial)
    lost, diverted, *rest = first.content["kits"]
    supply.withdraw_kits(pharmacist, [lost], reason="Recalled")
    send(kit_trial, "south", [diverted])
    send(kit_trial, "north", [diverted])

    receipt = shipments.receive_shipment(pharmacist, first.number)

    assert receipt.warnings == [f"Not booked in, because they were withdrawn or sent elsewhere: {lost}, {diverted}."]
    expected = {lost: "withdrawn", diverted: "in_transit"} | dict.fromkeys(rest, "in_stock")
    assert dict(Kit.objects.values_list("number", "state")) == expected


def test_kits_that_expired_on_the_way_are_named_and_never_given(kit_trial):
    with LONG_AGO:
        sent = send(kit_trial, expires=date(2001, 1, 31))

    receipt = shipments.receive_shipment(kit_trial.access("pharmacist"), sent.number)

    assert receipt.warnings == [f"Expired on the way, so they will never be given: {', '.join(sent.content['kits'])}."]
    assert kit_trial.randomize(1).failure.code == "no_kit"


def test_no_shipment_is_received_at_another_site_or_in_a_locked_trial(kit_trial):
    sent, elsewhere = send(kit_trial), kit_trial.at_site("pharmacist", "south")

    with pytest.raises(Refusal, match="no shipment"):
        shipments.receive_shipment(kit_trial.access(elsewhere), sent.number)
    kit_trial.set_status("locked")
    with pytest.raises(Refusal, match="locked"):
        shipments.receive_shipment(kit_trial.access("pharmacist"), sent.number)

    assert states(sent) == {"in_transit"}


def test_an_expired_kit_is_not_sent_even_by_its_number(kit_trial):
    with LONG_AGO:
        expired = send(kit_trial, expires=date(2001, 1, 31), arrived=True).content["kits"]
    fresh = send(kit_trial, arrived=True).content["kits"]

    refusal = command("kits", "trial", "send", "south", "--kit", expired[0], "--kit", fresh[0], "--accept-one-arm")[1]

    assert refusal == f"No kit was sent.\n- Kit {expired[0]} expired on 2001-01-31. Withdraw it."
    assert not Kit.objects.filter(site__code="south").exists()


@pytest.mark.parametrize(("arrived", "words"), [(True, "already at North"), (False, "already on its way to North")])
def test_a_kit_is_not_sent_to_the_site_that_has_it(kit_trial, arrived, words):
    sent = send(kit_trial, arrived=arrived)

    with pytest.raises(Refusal, match=words):
        send(kit_trial, numbers=sent.content["kits"], arrived=not arrived)

    assert states(sent) == {"in_stock" if arrived else "in_transit"}


def test_who_withdrew_a_kit_and_why_is_shown_to_its_own_pharmacists(kit_trial):
    kit = send(kit_trial).content["kits"][0]
    supply.withdraw_kits(kit_trial.access("statistician"), [kit], reason="Left in the sun")
    north, south = (kit_trial.client(kit_trial.at_site("pharmacist", site)) for site in ("north", "south"))
    send(kit_trial, "south")

    assert f"Kit {kit}, by statistician" in text(north.get(kit_trial.url("kits/")))
    assert text(north.get(kit_trial.url(f"kits/?q={kit}"))).count("Left in the sun") == 2
    assert "Left in the sun" not in text(south.get(kit_trial.url(f"kits/?q={kit}")))
    (row,) = exported("kits", "trial", "withdrawn")
    assert (row["kit"], row["withdrawn_by"], row["reason"]) == (kit, "statistician", "Left in the sun")


def test_no_page_says_to_give_the_kit_after_consent_is_withdrawn(kit_trial):
    kit_trial.stock(A=3, P=3)
    record, staff = kit_trial.randomize(1).record, kit_trial.client("site_staff")
    urls = [kit_trial.url(path, record) for path in ("", "randomize/")]
    for url in urls:
        assert "Kit to give" in text(staff.get(url, follow=True))

    erase_identifiers(kit_trial.signer("investigator"), record, reason="Their wish")

    for url in urls:
        shown = text(staff.get(url, follow=True))
        assert "Kit to give" not in shown
        assert current_kit(record) in shown
        assert ">Withdrawn<" in shown


def test_no_kit_is_replaced_after_consent_is_withdrawn(kit_trial):
    kit_trial.stock(A=3, P=3)
    record, staff = kit_trial.randomize(1).record, kit_trial.client("site_staff")
    kit, opened = current_kit(record), staff.get(kit_trial.url("replace-kit/", record))
    erase_identifiers(kit_trial.signer("investigator"), record, reason="Their wish")

    assert "has withdrawn consent" in text(submit(staff, opened, reason="Dropped"))
    with pytest.raises(Refusal, match="has withdrawn consent"):
        replace_kit(kit_trial.access("pharmacist"), record, current=kit, reason="Dropped", despite_error_flag=True)

    assert current_kit(record) == kit
    assert "Replace the kit" not in text(staff.get(kit_trial.url("", record)))


def test_a_replacement_for_somebody_flagged_in_error_is_confirmed_first(kit_trial):
    kit_trial.stock(A=3, P=3)
    record, staff = kit_trial.randomize(1).record, kit_trial.client("site_staff")
    kit, opened = current_kit(record), staff.get(kit_trial.url("replace-kit/", record))
    flag_in_error(kit_trial.access("investigator"), record, reason="Not eligible")

    asked = submit(staff, opened, reason="Dropped")
    with pytest.raises(Refusal, match="flagged as randomized in error"):
        replace_kit(kit_trial.access("pharmacist"), record, current=kit, reason="Dropped")
    assert ("flagged as randomized in error" in text(asked), current_kit(record)) == (True, kit)

    submit(staff, asked, despite_error_flag="on")

    assert current_kit(record) not in ("", kit)


@pytest.mark.parametrize("action", [["generate"], ["send", "south"]])
def test_an_arm_that_is_given_twice_is_refused(kit_trial, action):
    assert support.command("kits", "trial", "generate", "A=5", "P=5")[1] is None
    before = support.command("kits", "trial", "export")[0]

    assert 'The arm "A" is given twice' in support.command("kits", "trial", *action, "A=1", "A=2", "P=3")[1]

    assert support.command("kits", "trial", "export")[0] == before
