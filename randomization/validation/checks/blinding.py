"""What each role is shown, on the real pages and in the real downloads."""

from collections.abc import Iterable, Sequence
from typing import Any

from django.contrib.auth.models import User
from django.test import Client

from randomization.audit import Kind
from randomization.validation.made_up import ACTOR, REASON, Trial, browser, mode
from randomization.validation.requirement import Findings, compare, requirement
from trials.actions.people.members import find_or_create_user, generate_password, set_password
from trials.extensions import registry
from trials.roles import Role

# Words that no page has for any other reason.
_ARMS = ("QUARTZOL", "ZEPHYRIN")
_BLINDED = (Role.SITE_STAFF, Role.INVESTIGATOR, Role.DATA_MANAGER, Role.MONITOR, Role.DESIGNER)
_UNBLINDING = "High: knowing an arm biases care and assessment, and cannot be undone."
_TWINS = "Makes two live, blinded trials that differ only in that every participant has the opposite arm. "
_PAGES = (
    *("records/", "records/{id}/", "records/{id}/forms/randomization/", "records/{id}/randomize/"),
    *("records/{id}/break-code/", "allocations/", "allocations/1/", "lists/", "design/", "audit/", "reports/"),
)


class _BlindedTrial(Trial):
    """Its first two participants, at the north and south sites, have the first of `arms`. The third has the other."""

    def __init__(self, arms: Sequence[str], *roles: str) -> None:
        super().__init__(method="list", roles=roles, modes=[mode(dict.fromkeys(_ARMS, 1))])
        self.put_list_in_force([arms[0], arms[0], arms[1], arms[1]])
        self.records = self.enter([{}, {"site": "south"}, {}])
        self.randomize(self.records)

    def open(self, client: Client, page: str, participant: int = 0) -> Any:
        return client.get(self.address + page.format(id=self.records[participant].pk), follow=True)


def _mentions(response: Any) -> list[int]:
    text = response.getvalue().decode().upper()
    return [text.count(arm) for arm in _ARMS]


def _arms_named(response: Any) -> list[str]:
    return [arm for arm, count in zip(_ARMS, _mentions(response), strict=True) if count]


def _compare_twins(twins: Sequence[_BlindedTrial], role: str, pages: Iterable[str]) -> tuple[int, list[str]]:
    """How many of the pages open for this role, and which of them differ in how often they name each arm."""
    client, opened, telling = browser(role), 0, []
    for page in pages:
        one, other = (trial.open(client, page) for trial in twins)
        opened += one.status_code == 200
        if _mentions(one) != _mentions(other):
            telling.append(page)
    return opened, telling


def _twins() -> list[_BlindedTrial]:
    return [_BlindedTrial(arms, *_BLINDED) for arms in (_ARMS, _ARMS[::-1])]


@requirement(
    26,
    "Pages show no arm to blinded roles.",
    risk=_UNBLINDING,
    clause="E6 5.5.3",
    check=f"{_TWINS}Each role asks both for {len(_PAGES)} pages. A page gives away arms if it names an arm "
    "more often in one trial than in the other.",
)
def pages_are_blind() -> Findings:
    twins = _twins()
    for role in _BLINDED:
        opened, telling = _compare_twins(twins, role, _PAGES)
        found = telling if opened else "No page opened"
        yield compare(f"{role.label}: pages that give away arms, of {opened} shown", [], found)
    _, telling = _compare_twins(twins, Role.STATISTICIAN, ["allocations/"])
    yield compare("As a control, the statistician's list of allocations gives them away", True, bool(telling))


@requirement(
    27,
    "Downloads give no arm to blinded roles.",
    risk=_UNBLINDING,
    clause="E6 5.5.3",
    check=f"{_TWINS}Each role asks both for every download, and the files are compared in the same way.",
)
def downloads_are_blind() -> Findings:
    twins, downloads = _twins(), [f"downloads/{each.name}.csv" for each in registry.downloads]
    for role in _BLINDED:
        opened, telling = _compare_twins(twins, role, downloads)
        yield compare(f"{role.label}: files that give away arms, of {opened} allowed", [], telling)
    _, telling = _compare_twins(twins, Role.STATISTICIAN, ["downloads/allocations.csv"])
    yield compare("The statistician's ordinary file of allocations gives them away", False, bool(telling))
    _, telling = _compare_twins(twins, Role.STATISTICIAN, ["downloads/allocations-unblinded.csv"])
    yield compare("As a control, their unblinded file does", True, bool(telling))


@requirement(
    28,
    "Unblinded roles see arms, and each sight is audited.",
    risk="High: nobody could tell afterwards who had known an arm.",
    clause="11.10(e)",
    check="A monitor, a pharmacist and a statistician each open the list of allocations of a blinded trial.",
)
def sights_are_audited() -> Findings:
    trial = _BlindedTrial(_ARMS, Role.MONITOR, Role.PHARMACIST)
    for role, expected in ((Role.MONITOR, []), (Role.PHARMACIST, list(_ARMS)), (Role.STATISTICIAN, list(_ARMS))):
        yield compare(f"{role.label}: arms shown", expected, _arms_named(trial.open(browser(role), "allocations/")))
    seen_by = [entry.actor for entry in trial.entries(Kind.ARM_SEEN)]
    yield compare("Who saw arms, by the audit trail", ["pharmacist", "statistician"], seen_by)


@requirement(
    29,
    "People reach only their own trials and sites.",
    risk="High: participants' data could be read or changed by people with no right to them.",
    clause="11.10(d)",
    check="Several people ask for the page of a participant at the north site, or the south.",
)
def access_is_limited() -> Findings:
    trial = _BlindedTrial(_ARMS, Role.SITE_STAFF)
    find_or_create_user("outsider", ACTOR, password=None)
    for who, username, participant, expected in (
        ("North's staff, at their own site", Role.SITE_STAFF, 0, "shown"),
        ("North's staff, at the south site", Role.SITE_STAFF, 1, "not found"),
        ("A user with no role in the trial", "outsider", 0, "not found"),
        ("Somebody who is not signed in", None, 0, "asked to sign in"),
    ):
        response = trial.open(browser(username), "records/{id}/", participant)
        outcome = {200: "shown", 404: "not found"}.get(response.status_code, f"status {response.status_code}")
        yield compare(who, expected, "asked to sign in" if response.resolver_match.url_name == "sign_in" else outcome)


@requirement(
    30,
    "A signed code break shows one arm, and is audited.",
    risk="High: a doctor could not learn a treatment in an emergency, or could learn it unnoticed.",
    clause="E6 5.13.4, 11.200",
    check="An investigator submits the code-break page with a wrong password, and then with the right one. Then they "
    "break the code of a participant in the other arm.",
)
def code_break_is_signed() -> Findings:
    trial, password = _BlindedTrial(_ARMS, Role.INVESTIGATOR), generate_password()
    set_password(User.objects.get(username=Role.INVESTIGATOR), password, Role.INVESTIGATOR.value)
    client, page = browser(Role.INVESTIGATOR), "records/{id}/break-code/"
    address = trial.address + page.format(id=trial.records[0].pk)
    for what, typed, expected in (("a wrong", "not the password", []), ("the right", password, [_ARMS[0]])):
        response = client.post(address, {"reason": REASON, "password": typed}, follow=True)
        yield compare(f"Arms shown after {what} password", expected, _arms_named(response))
    yield compare("Arms shown for another participant", [], _arms_named(trial.open(client, page, participant=2)))
    other = trial.address + page.format(id=trial.records[2].pk)
    response = client.post(other, {"reason": REASON, "password": password}, follow=True)
    yield compare("Arms shown once that one's code is broken too", [_ARMS[1]], _arms_named(response))
    breaks = [f"record {entry.record} by {entry.actor}" for entry in trial.entries(Kind.CODE_BROKEN)]
    yield compare("Code breaks in the audit trail", ["record 1 by investigator", "record 3 by investigator"], breaks)
