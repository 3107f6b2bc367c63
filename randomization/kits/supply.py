"""Adds kits, sends them to sites and withdraws them. Each step is a sealed movement."""

import secrets
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from django.utils import timezone

from randomization.allocation.method import method_of
from randomization.allocation.result import seal_of
from randomization.audit import Kind
from randomization.kits import lists
from randomization.kits.lists import NewKit
from randomization.models import Kit, KitMove, Randomization, locked
from randomization.models.kits import unexpired_on
from trials.access import Access
from trials.actions.approval.signatures import required_reason
from trials.actions.conduct.life_cycle import refuse_when_locked
from trials.audit import chain
from trials.canonical import canonical_json
from trials.errors import Refusal
from trials.models import Project, Site
from trials.models.records import chunks
from trials.roles import Permission
from trials.tables import DEFAULT_ENCODING

ADDED, SENT, RECEIVED, WITHDRAWN = "added", "sent", "received", "withdrawn"


def kit_arms(randomization: Randomization) -> dict[str, str]:
    """Labels by code: every choice of the allocation field, since a dropped arm may still need a replacement."""
    return randomization.required_version().spec.arm_labels


def today(project: Project, site: Site | None) -> date:
    return timezone.now().astimezone(project.zone(site)).date()


def generate_kits(access: Access, counts: Mapping[str, int], *, lot: str = "", expires: date | None = None) -> KitMove:
    access.require_at(Permission.MANAGE_KITS, None)
    _check_arms(Randomization.of(access), counts)
    if expires and expires < today(access.project, None):
        raise Refusal("That expiry date has passed.")
    earlier = dict(Randomization.of(access).kits.values_list("number", "arm"))
    kits = lists.generate(counts, dict(access.project.run.kits.values_list("number", "arm")), lot=lot, expires=expires)
    # Random numbers tell nothing, unless they can be told from the earlier ones.
    stand_out = any(not number.isdecimal() or len(number) != len(kits[0].number) for number in earlier)
    if (
        stand_out
        and Randomization.of(access).required_version().spec.blinded
        and (warning := _warning(Randomization.of(access), kits))
    ):
        advice = "These would not look like the earlier kits, so generate every arm in one step."
        raise Refusal("No kit was added.", [warning, advice])
    return _add(access, kits, "")


def upload_kits(
    access: Access,
    data: bytes,
    name: str,
    *,
    date_order: str = "",
    accept_predictable: bool = False,
    encoding: str = DEFAULT_ENCODING,
) -> KitMove:
    access.require_at(Permission.MANAGE_KITS, None)
    kits = lists.read_kits(data, name, kit_arms(Randomization.of(access)), date_order, encoding=encoding)
    # First, since a repeated kit would pass for a pattern.
    _refuse_known(Randomization.of(access), kits)
    warning = _warning(Randomization.of(access), kits)
    if warning and Randomization.of(access).required_version().spec.blinded and not accept_predictable:
        advice = "Blinded staff see kit numbers. Have the kits renumbered at random, or state that you accept this."
        raise Refusal(f"No kit of {name} was added.", [warning, advice])
    return _add(access, kits, warning)


def send_kits(
    access: Access,
    site: Site,
    *,
    counts: Mapping[str, int],
    numbers: Sequence[str] = (),
    arrived: bool = True,
    accept_one_arm: bool = False,
) -> KitMove:
    """Send the named kits, and `counts` of each arm from the depot: those that expire first, with ties at random."""
    access.require_at(Permission.MANAGE_KITS, None)
    with locked(access) as randomization:
        refuse_when_locked(randomization.project)
        _check_arms(randomization, counts)
        chosen = _unused(access, numbers)
        _refuse_unfit(randomization, chosen, site)
        depot = randomization.kits.filter(unexpired_on(today(randomization.project, site)), state=Kit.State.DEPOT)
        for arm, count in counts.items():
            shelf = [each for each in depot.filter(arm=arm).values_list("expires", "number") if each[1] not in chosen]
            if not 0 <= count <= len(shelf):
                raise Refusal(f"The depot has {len(shelf):,} unexpired kits of {arm}, so it cannot send {count:,}.")
            secrets.SystemRandom().shuffle(shelf)
            chosen |= {number for _, number in sorted(shelf, key=lambda each: each[0] or date.max)[:count]}
        if not chosen:
            raise Refusal("Say how many kits to send, or name them.")
        if not accept_one_arm:
            _refuse_one_arm(randomization, chosen)
        return move(
            randomization, access.actor, SENT, chosen, Kit.State.IN_STOCK if arrived else Kit.State.IN_TRANSIT, site
        )


def withdraw_kits(access: Access, numbers: Sequence[str], *, reason: str) -> KitMove:
    """Withdraw damaged, lost or recalled kits for good. The reason is sealed, since it may name a lot or an arm."""
    access.require(Permission.MANAGE_KITS)
    with locked(access) as randomization:
        refuse_when_locked(randomization.project)
        if not (chosen := _unused(access, numbers)):
            raise Refusal("Name the kits to withdraw.")
        return move(randomization, access.actor, WITHDRAWN, chosen, Kit.State.WITHDRAWN, None, required_reason(reason))


def move(
    randomization: Randomization,
    actor: str,
    what: str,
    numbers: set[str],
    state: str,
    site: Site | None,
    reason: str = "",
) -> KitMove:
    """Set the kits' state and, if one is given, their site. The caller holds the project's lock."""
    for some in chunks(numbers):
        randomization.kits.filter(number__in=some).update(state=state, **({"site": site} if site else {}))
    content = {"kits": sorted(numbers), "state": str(state), "site": site.code if site else "", "reason": reason}
    return _seal(randomization, actor, what, site, content)


def _check_arms(randomization: Randomization, counts: Mapping[str, int]) -> None:
    arms = kit_arms(randomization)
    if unknown := [arm for arm in counts if arm not in arms]:
        raise Refusal(f'"{unknown[0]}" is not an arm. The arms are {", ".join(arms)}.')


def _warning(randomization: Randomization, kits: list[NewKit]) -> str:
    from randomization.kits.predictability import revealing_pattern  # NumPy would slow the start of every command.

    earlier, new = list(randomization.kits.values_list("number", "arm")), [kit[:2] for kit in kits]
    pattern = revealing_pattern(*zip(*new, strict=True))
    # Lists of one arm each show no pattern alone, but may reveal the arms together.
    if earlier and not pattern:
        pattern = revealing_pattern(*zip(*earlier, *new, strict=True))
    return pattern and f"A kit's number predicts its arm, by {pattern}."


def _refuse_one_arm(randomization: Randomization, numbers: set[str]) -> None:
    """Refuse a blinded shipment of one arm, except to a site whose staff know that their kits are alike."""
    design, kits = randomization.required_version().spec, randomization.kits
    arms = {arm for some in chunks(numbers) for arm in kits.filter(number__in=some).values_list("arm", flat=True)}
    if len(arms) == 1 and design.blinded and not method_of(design).keeps_a_site_on_one_arm(design):
        advice = "Add kits of the other arms, or state that no blinded person will see which kits came together."
        raise Refusal("No kit was sent. All are of one arm, so whoever gets them would be known to share it.", [advice])


def _refuse_unfit(randomization: Randomization, numbers: set[str], site: Site) -> None:
    day, problems = today(randomization.project, site), []
    for some in chunks(sorted(numbers)):
        for kit in randomization.kits.filter(number__in=some).order_by("number"):
            if kit.expires and kit.expires < day:
                problems.append(f"Kit {kit.number} expired on {kit.expires}. Withdraw it.")
            elif kit.site_id == site.pk:
                where = "on its way to" if kit.state == Kit.State.IN_TRANSIT else "at"
                problems.append(f"Kit {kit.number} is already {where} {site}.")
    if problems:
        raise Refusal("No kit was sent.", problems)


def _unused(access: Access, numbers: Sequence[str]) -> set[str]:
    own = access.narrow(Randomization.of(access).kits.filter(state__in=Kit.UNUSED), Permission.MANAGE_KITS, "site")
    found = {
        number for some in chunks(numbers) for number in own.filter(number__in=some).values_list("number", flat=True)
    }
    if problems := [f"You have no unused kit {number}." for number in numbers if number not in found]:
        raise Refusal("No kit was moved.", problems)
    return found


def _refuse_known(randomization: Randomization, kits: list[NewKit]) -> None:
    taken = {number.casefold() for number in randomization.run.kits.values_list("number", flat=True)}
    if problems := [f"There is already a kit {kit.number}." for kit in kits if kit.number.casefold() in taken]:
        raise Refusal("No kit was added.", problems)


def _add(access: Access, kits: list[NewKit], warning: str) -> KitMove:
    with locked(access) as randomization:
        refuse_when_locked(randomization.project)
        _refuse_known(randomization, kits)
        rows = (
            Kit(**randomization.columns, **(kit._asdict() | {"expires": kit.expires or None})) for kit in sorted(kits)
        )
        Kit.objects.bulk_create(rows, batch_size=1000)
        return _seal(randomization, access.actor, ADDED, None, {"added": sorted(kits), "warning": warning})


def _seal(randomization: Randomization, actor: str, what: str, site: Site | None, content: dict[str, Any]) -> KitMove:
    number = randomization.kit_moves.count() + 1
    # With its number in it, two alike movements do not show as the same seal.
    text = canonical_json(content | {"move": number})
    made = KitMove.objects.create(
        **randomization.columns, number=number, what=what, site=site, text=text, moved_by=actor
    )
    seal = seal_of(randomization.secret().key, "kits", text)
    details = {"move": number, "what": what, "site": site.code if site else "", "seal": seal}
    randomization.audit(actor, [chain.AuditEvent(Kind.KITS_MOVED, details)])
    return made
