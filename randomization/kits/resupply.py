"""Proposes the shipment that keeps a site supplied. All of this is unblinded."""

import hashlib
from collections import Counter
from dataclasses import dataclass, field
from datetime import date, timedelta
from math import ceil

from randomization.audit import Kind
from randomization.kits import supply
from randomization.kits.forecast import Forecast
from randomization.kits.lists import MOST_KITS
from randomization.kits.orders import type_order
from randomization.models import KitMove, Randomization, ResupplyLevel, locked
from trials.access import Access
from trials.actions.conduct.life_cycle import refuse_when_locked
from trials.audit import chain
from trials.canonical import canonical_json
from trials.errors import Refusal
from trials.models import Site
from trials.roles import Permission

USUAL_WEEKS, MOST_WEEKS = 4, 52


@dataclass
class ProposedShipment:
    site: Site
    counts: dict[str, dict[str, int]] = field(default_factory=dict)
    """By type and arm."""
    lasting_to: dict[str, date] = field(default_factory=dict)
    """By type, the earliest expiry that is worth sending."""
    shortfalls: list[str] = field(default_factory=list)

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(canonical_json([self.site.code, self.counts]).encode()).hexdigest()


def set_level(access: Access, sites: list[Site], kit_type: str, *, trigger: int, fill_to: int) -> None:
    access.require_at(Permission.MANAGE_KITS, None)
    if not 0 <= trigger < fill_to <= MOST_KITS:
        raise Refusal(f"The level to fill up to must be above the trigger level, and at most {MOST_KITS:,}.")
    with locked(access) as randomization:
        refuse_when_locked(randomization.project)
        kit_type = supply.known_type(randomization, kit_type)
        levels = {"trigger": trigger, "fill_to": fill_to}
        for site in sites:
            ResupplyLevel.objects.update_or_create(**randomization.columns, site=site, type=kit_type, defaults=levels)
        details = {"sites": [site.code for site in sites], "type": kit_type, **levels}
        randomization.audit(access.actor, [chain.AuditEvent(Kind.RESUPPLY_SET, details)])


def proposals(forecast: Forecast, weeks: int) -> list[ProposedShipment]:
    """For each site that needs one. If the depot cannot fill them all, each gets its share of what there is."""
    if not 0 <= weeks <= MOST_WEEKS:
        raise Refusal(f"Look ahead by 0 to {MOST_WEEKS} weeks.")
    levels = list(forecast.randomization.resupply_levels.select_related("site"))
    needs, unserved = [], Counter[tuple[str, str]]()
    for level in sorted(levels, key=lambda each: (each.site.code, type_order(each.type))):
        until = forecast.randomization.project.today(level.site) + timedelta(weeks=weeks)
        if wanted := _wanted(forecast, level, until):
            needs.append((level.site, level.type, until, wanted))
            unserved.update({(level.type, arm): count for arm, count in wanted.items()})
    found: dict[Site, ProposedShipment] = {}
    promised: Counter[tuple[str, str]] = Counter()
    for site, kit_type, until, wanted in needs:
        proposal, spare = found.setdefault(site, ProposedShipment(site)), {}
        for arm, count in wanted.items():
            left = max(forecast.lasting(None, kit_type, arm, until) - promised[kit_type, arm], 0)
            spare[arm] = (
                ceil(left * count / unserved[kit_type, arm]) if count and left < unserved[kit_type, arm] else left
            )
            unserved[kit_type, arm] -= count
            if spare[arm] < (count or forecast.must_mix):
                what = forecast.design.arm_title(arm) + (f", type {kit_type}" if kit_type else "")
                proposal.shortfalls.append(
                    f"The depot is short of {what}: it can spare {spare[arm]:,} of the {count or 1:,} needed here."
                )
        if counts := _mixed(forecast, wanted, spare):
            proposal.counts[kit_type], proposal.lasting_to[kit_type] = counts, forecast.earliest_expiry(kit_type, until)
            promised.update({(kit_type, arm): count for arm, count in counts.items()})
    return list(found.values())


def send_proposal(access: Access, site: Site, *, weeks: int = USUAL_WEEKS, confirmed: str | None = None) -> KitMove:
    """Its kits are then on their way. `confirmed` is the fingerprint of the proposal that was shown."""
    access.require_at(Permission.MANAGE_KITS, None)
    with locked(access) as randomization:
        refuse_when_locked(randomization.project)
        proposal = next((each for each in proposals(Forecast(randomization), weeks) if each.site == site), None)
        if proposal is None or not proposal.counts:
            raise Refusal(f"No shipment is proposed for {site}.", proposal.shortfalls if proposal else [])
        if confirmed not in (None, proposal.fingerprint):
            raise Refusal("Nothing was sent: the stock has changed since this was proposed. Look at it again.")
        chosen, day = set[str](), randomization.project.today(site)
        for kit_type, counts in proposal.counts.items():
            chosen |= supply.from_the_depot(randomization, counts, kit_type, day, proposal.lasting_to[kit_type])
        return supply.ship(randomization, access.actor, chosen, site, arrived=False)


def _wanted(forecast: Forecast, level: ResupplyLevel, until: date) -> dict[str, int]:
    """By arm, what would fill the site up. Empty unless the visits due will take an arm to its trigger level."""
    site, kit_type = level.site, level.type
    left = {
        arm: forecast.lasting(site, kit_type, arm, until) - forecast.due(site, kit_type, arm, until)
        for arm in forecast.arms_at(site)
    }
    # A visit is refused unless the shelf could serve it with any arm.
    floor = max(level.trigger, forecast.largest_order(site, kit_type) - 1)
    if all(count > floor for count in left.values()):
        return {}
    return {arm: max(max(level.fill_to, floor + 1) - count, 0) for arm, count in left.items()}


def _mixed(forecast: Forecast, wanted: dict[str, int], spare: dict[str, int]) -> dict[str, int]:
    """As much as the depot allows. In a blinded trial no arm has under half as many as another, or nothing is sent."""
    counts = {arm: max(min(count, spare[arm]), 0) for arm, count in wanted.items()}
    if forecast.must_mix:
        most = min(max(counts.values()), 2 * max(min(spare.values()), 0)) if len(counts) > 1 else 0
        counts = {arm: min(max(count, ceil(most / 2)), most) for arm, count in counts.items()}
    return {arm: count for arm, count in counts.items() if count}


def forecast_for(access: Access) -> Forecast:
    access.require_at(Permission.MANAGE_KITS, None)
    randomization = Randomization.of(access)
    randomization.note(access.actor, chain.AuditEvent(Kind.KITS_SEEN, {"where": "resupply forecast"}))
    return Forecast(randomization)
