"""Which kits are given. Each check loads a kit list of its own, and so knows what every kit holds."""

from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

from randomization.allocation.screening import Code
from randomization.kits import supply, visits
from randomization.validation import known_answers as known
from randomization.validation.made_up import RANDOMIZED, REASON, REFUSED, VERIFIED, Trial, attempt
from randomization.validation.requirement import Findings, compare, requirement
from trials.tables import csv_text


class _Kit(NamedTuple):
    arm: str
    site: str = "north"
    type: str = ""
    days_left: int = 365


def _stock(trial: Trial, kits: Sequence[_Kit]) -> dict[str, _Kit]:
    """Puts the kits on their sites' shelves, and returns them by number."""
    access, today = trial.shell, trial.project.today()
    numbered = {f"K{at}": kit for at, kit in enumerate(kits, 101)}
    rows = ([number, kit.arm, kit.type, today + timedelta(kit.days_left)] for number, kit in numbered.items())
    table = csv_text(["kit", "arm", "type", "expires"], rows)
    supply.upload_kits(access, table.encode(), "kits.csv", accept_predictable=True)
    for site in trial.project.sites.filter(code__in=[kit.site for kit in kits]):
        numbers = [number for number, kit in numbered.items() if kit.site == site.code]
        supply.send_kits(access, site, counts={}, numbers=numbers)
    return numbered


@requirement(
    41,
    "Each kit matches its participant's arm and site.",
    risk="High: a participant would take the wrong treatment, and nobody could see it.",
    clause="E6 5.14",
    check="Stocks two sites, randomizes twelve participants, and looks each one's kit up in the packer's list.",
)
def kits_match_the_arm() -> Findings:
    # Neither a participant's site nor the order of its shelf may happen to give the right arm.
    trial, participants = Trial(kits=True), known.PARTICIPANTS[:12]
    sites = [each["site"] for each in participants]
    kits = _stock(trial, [_Kit(arm, site) for arm in "AB" for site in sites])
    trial.recruit(participants)
    given = [row["kit"] for row in trial.allocations()]
    yield compare("Different kits given", 12, len(set(given)))
    yield compare("What they hold, as the participants' arms", trial.arms(), "".join(kits[it].arm for it in given))
    elsewhere = [number for number, site in zip(given, sites, strict=True) if kits[number].site != site]
    yield compare("Kits from another site's shelf", [], elsewhere)
    yield compare("The audit trail", VERIFIED, trial.verify())


@requirement(
    42,
    "Short-dated and withdrawn kits are never given.",
    risk="High: a participant could take an expired or recalled product.",
    clause="E6 5.14",
    check="Needs 30 days of shelf life. Tries a participant while the only kits of one arm have 10 days left, then "
    "when a good one has come and been withdrawn, then when another has come.",
)
def unusable_kits_are_not_given() -> Findings:
    trial = Trial(kits=True, visits=[{"name": "start", "min_days_left": 30}])
    _stock(trial, [_Kit("A"), _Kit("A", days_left=10), _Kit("B", days_left=10), _Kit("B", ""), _Kit("B", "")])
    records, north = trial.enter([{}]), trial.project.sites.get(code="north")
    yield compare("With only a short-dated kit of arm B", [Code.NO_KIT], trial.randomize(records))
    supply.send_kits(trial.shell, north, counts={}, numbers=["K104"], accept_one_arm=True)
    supply.withdraw_kits(trial.shell, ["K104"], reason=REASON)
    yield compare("With a withdrawn one too", [Code.NO_KIT], trial.randomize(records))
    supply.send_kits(trial.shell, north, counts={}, numbers=["K105"], accept_one_arm=True)
    yield compare("With a good kit of each arm", [RANDOMIZED], trial.randomize(records))
    (allocation,) = trial.allocations()
    yield compare("The kit given", {"A": "K101", "B": "K105"}[allocation["allocation"]], allocation["kit"])


@requirement(
    43,
    "A visit gives its prescribed kits, once.",
    risk="High: a participant could get the wrong dose, or a double supply.",
    clause="E6 5.14",
    check="A later visit gives two kits of the dose in the record. Dispenses it before the dose is entered, and twice "
    "after.",
)
def visits_give_what_is_prescribed() -> Findings:
    schedule = [
        {"name": "start", "type": '"low"', "min_days_left": 1},
        {"name": "week_4", "type": "[dose]", "kits": 2, "min_days_left": 1},
    ]
    trial = Trial(kits=True, visits=schedule)
    kits = _stock(trial, [_Kit(arm, type=dose) for arm in "AB" for dose in ("low", "high")] * 4)
    (record,) = trial.enter([{}])
    trial.randomize([record])
    yield compare("With no dose entered", REFUSED, attempt(visits.dispense, trial.shell, record, "week_4"))
    trial.save([{"record_id": record.name, "dose": "high"}])
    given = visits.dispense(trial.shell, record, "week_4")
    held = [f"{kits[number].arm} {kits[number].type}" for number in given]
    yield compare("With a high dose, the kits' arm and type", [f"{trial.arms()} high"] * 2, held)
    yield compare("The kits when it is asked again", given, visits.dispense(trial.shell, record, "week_4"))
