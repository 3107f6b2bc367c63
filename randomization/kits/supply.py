"""Adds kits, sends them to sites and withdraws them. Each step is a sealed movement."""

from collections.abc import Collection, Mapping, Sequence
from datetime import date, timedelta
from functools import cache

from django.db.models import QuerySet

from randomization.allocation.method import method_of
from randomization.kits import lists
from randomization.kits.lists import NewKit
from randomization.kits.moves import (
    ADDED,
    SENT,
    WITHDRAWN,
    move,
    numbered,
    numbers_among,
    seal_move,
)
from randomization.kits.orders import all_types, least_margin
from randomization.kits.picking import DepotKit, pick
from randomization.kits.ranks import rank_of
from randomization.kits.tell_tales import tell_tale, tell_tale_in_box
from randomization.models import Kit, KitMove, Randomization, locked
from randomization.models.kits import unexpired_on
from trials.access import Access
from trials.actions.approval.signatures import required_reason
from trials.actions.conduct.life_cycle import refuse_when_locked
from trials.dictionary.values import by_value
from trials.errors import Refusal
from trials.grouping import grouped
from trials.logic import LogicError
from trials.models import Site, schema_of
from trials.models.records import chunks
from trials.roles import Permission
from trials.tables import DEFAULT_ENCODING


def kit_arms(randomization: Randomization) -> dict[str, str]:
    """Labels by code: every choice of the allocation field, since a dropped arm may still need a replacement."""
    return randomization.required_version().spec.treatment_labels


def known_type(randomization: Randomization, text: str, *, types: set[str] | None = None) -> str:
    """The design's spelling of a type. One that no visit could give is refused, since its kits would be wasted."""
    if problem := lists.text_problem(text):
        raise Refusal(f"The type {problem}.")
    text, types = by_value(text.strip()), types or types_given(randomization)
    if types is None or text in types:
        return text
    meant = [each for each in types if each.casefold() == text.casefold()]
    if len(meant) != 1:
        what = f'kits of the type "{text}"' if text else "kits without a type"
        raise Refusal(f"No visit gives {what}. The types are: {', '.join(each or '(none)' for each in sorted(types))}.")
    return meant[0]


def types_given(randomization: Randomization) -> set[str] | None:
    """None if any will do. Those of the draft count too, since kits are sent ahead of an amendment."""
    design, draft = randomization.required_version().spec, randomization.draft()
    types = all_types(design) if design.visits else None
    try:
        drafted = all_types(draft.spec().frozen_with(schema_of(randomization.project))) if draft and types else set()
    except LogicError:
        drafted = set()
    return None if types is None or drafted is None else types | drafted


def generate_kits(
    access: Access,
    counts: Mapping[str, int],
    *,
    lot: str = "",
    expires: date | None = None,
    kit_type: str = "",
    accept_predictable: bool = False,
) -> KitMove:
    access.require_at(Permission.MANAGE_KITS, None)
    randomization = Randomization.of(access)
    _check_arms(randomization, counts)
    if expires and expires <= access.project.today():
        raise Refusal("That expiry date has passed, or is today.")
    earlier, taken = _loaded(randomization), set(access.project.run.kits.values_list("number", flat=True))
    kits = lists.generate(counts, taken, lot=lot, expires=expires, kit_type=known_type(randomization, kit_type))
    # Random numbers tell nothing, unless they can be told from the earlier ones.
    stand_out = any(not kit.number.isdecimal() or len(kit.number) != len(kits[0].number) for kit in earlier)
    if stand_out and randomization.required_version().spec.blinded and (warning := _number_warning(earlier, kits)):
        advice = "These would not look like the earlier kits, so generate every arm in one step."
        raise Refusal("No kit was added.", [warning, advice])
    return _add(access, kits, _label_warnings(randomization, earlier, kits, accept_predictable))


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
    randomization = Randomization.of(access)
    kits = lists.read_kits(data, name, kit_arms(randomization), date_order, encoding=encoding)
    if types := types_given(randomization):
        spelled = {each: known_type(randomization, each, types=types) for each in sorted({kit.type for kit in kits})}
        kits = [kit._replace(type=spelled[kit.type]) for kit in kits]
    # First, since a repeated kit would pass for a pattern.
    _refuse_known(randomization, kits)
    earlier = _loaded(randomization)
    warning = _number_warning(earlier, kits)
    if warning and randomization.required_version().spec.blinded and not accept_predictable:
        advice = "Blinded staff see kit numbers. Have the kits renumbered at random, or state that you accept this."
        raise Refusal(f"No kit of {name} was added.", [warning, advice])
    return _add(access, kits, [warning, *_label_warnings(randomization, earlier, kits, accept_predictable)])


def send_kits(
    access: Access,
    site: Site,
    *,
    counts: Mapping[str, int],
    kit_type: str = "",
    numbers: Sequence[str] = (),
    arrived: bool = True,
    accept_one_arm: bool = False,
) -> KitMove:
    """Send the named kits, and `counts` of each arm from the depot."""
    access.require_at(Permission.MANAGE_KITS, None)
    with locked(access) as randomization:
        refuse_when_locked(randomization.project)
        _check_arms(randomization, counts)
        chosen = _unused(access, numbers)
        _refuse_unfit(randomization, chosen, site)
        if any(counts.values()):
            kit_type, design = _stocked_type(randomization, kit_type), randomization.required_version().spec
            day = randomization.project.today(site)
            wanted = day + timedelta(least_margin(design, kit_type))
            chosen |= from_the_depot(randomization, counts, kit_type, day, wanted, besides=chosen)
        if not chosen:
            raise Refusal("Say how many kits to send, or name them.")
        return ship(randomization, access.actor, chosen, site, arrived=arrived, accept_one_arm=accept_one_arm)


def from_the_depot(
    randomization: Randomization,
    counts: Mapping[str, int],
    kit_type: str,
    day: date,
    lasting_to: date,
    besides: Collection[str] = (),
) -> set[str]:
    """Those that expire first, with ties at random. Any that expire before `lasting_to` are taken last.

    In a blinded trial every arm gets the same lots and expiry dates, as far as the depot allows.
    """
    depot = randomization.kits.filter(unexpired_on(day), state=Kit.State.DEPOT, type=kit_type)
    shelves = {}
    for arm, count in counts.items():
        rows = depot.filter(arm=arm).values_list("number", "expires", "lot")
        shelf = [DepotKit(number, expires or date.max, lot) for number, expires, lot in rows if number not in besides]
        if not 0 <= count <= len(shelf):
            what = f"{arm}, of type {kit_type}," if kit_type else f"{arm},"
            raise Refusal(f"The depot has {len(shelf):,} unexpired kits of {what} so it cannot send {count:,}.")
        shelves[arm] = shelf
    return pick(shelves, counts, lasting_to, matching_labels=randomization.required_version().spec.blinded)


def ship(
    randomization: Randomization,
    actor: str,
    numbers: set[str],
    site: Site,
    *,
    arrived: bool,
    accept_one_arm: bool = False,
) -> KitMove:
    if not accept_one_arm:
        _refuse_telling_box(randomization, numbers)
    return move(randomization, actor, SENT, numbers, Kit.State.IN_STOCK if arrived else Kit.State.IN_TRANSIT, site)


def withdraw_kits(access: Access, numbers: Sequence[str], *, reason: str) -> KitMove:
    """Withdraw damaged, lost or recalled kits for good. The reason is sealed, since it may name a lot or an arm."""
    access.require(Permission.MANAGE_KITS)
    with locked(access) as randomization:
        refuse_when_locked(randomization.project)
        if not (chosen := _unused(access, numbers)):
            raise Refusal("Name the kits to withdraw.")
        return move(randomization, access.actor, WITHDRAWN, chosen, Kit.State.WITHDRAWN, None, required_reason(reason))


def _check_arms(randomization: Randomization, counts: Mapping[str, int]) -> None:
    arms = kit_arms(randomization)
    if unknown := [arm for arm in counts if arm not in arms]:
        raise Refusal(f'"{unknown[0]}" is not an arm. The arms are {", ".join(arms)}.')


def _stocked_type(randomization: Randomization, text: str) -> str:
    """With no type named, the depot's only one."""
    types = set(randomization.kits.filter(state=Kit.State.DEPOT).values_list("type", flat=True).distinct())
    if text or "" in types or not types:
        return known_type(randomization, text, types=types)
    if len(types) > 1:
        raise Refusal(f"Say which type to send: {', '.join(sorted(types))}.")
    return types.pop()


def _loaded(randomization: Randomization) -> list[NewKit]:
    return _as_listed(randomization.kits)


def _as_listed(kits: QuerySet[Kit]) -> list[NewKit]:
    rows = kits.values_list("number", "arm", "lot", "expires", "type")
    return [NewKit(number, arm, lot, str(expires or ""), kit_type) for number, arm, lot, expires, kit_type in rows]


def _number_warning(earlier: list[NewKit], kits: list[NewKit]) -> str:
    from randomization.kits.predictability import revealing_pattern  # NumPy would slow the start of every command.

    def pattern_of(some: list[NewKit]) -> str:
        return revealing_pattern([kit.number for kit in some], [kit.arm for kit in some])

    # Lists of one arm each show no pattern alone, but may reveal the arms together.
    pattern = pattern_of(kits) or (pattern_of([*earlier, *kits]) if earlier else "")
    return pattern and f"A kit's number predicts its arm, by {pattern}."


def _label_warnings(
    randomization: Randomization, earlier: list[NewKit], kits: list[NewKit], accepted: bool
) -> list[str]:
    design, warnings = randomization.required_version().spec, []
    if not design.visits and any(kit.type for kit in kits):
        warnings.append("Kits that have a type are given only at a design's visits, and this one lists none.")
    if design.blinded and (warning := tell_tale(earlier, kits, _rivals(randomization))):
        if not accepted:
            advice = (
                "Blinded people can read a kit's label. Load every arm in one step, with the same types, lots and "
                "expiry dates, or state that you accept this (--accept-predictable)."
            )
            raise Refusal("No kit was added.", [warning, advice])
        warnings.append(warning)
    return warnings


def _rivals(randomization: Randomization) -> list[Collection[str]]:
    """Each set of treatments that must look alike."""
    version = randomization.required_version()
    arms = method_of(version.spec).live(randomization, version).rival_arms()
    return [version.spec.treatments_of(each) for each in arms]


def _refuse_telling_box(randomization: Randomization, numbers: set[str]) -> None:
    """Refuse a blinded shipment that shows which kits share an arm, unless the site knows that all its kits do."""
    design = randomization.required_version().spec
    if not design.blinded or method_of(design).keeps_a_site_on_one_arm(design):
        return
    box = [kit for some in chunks(numbers) for kit in _as_listed(numbered(randomization, some))]
    otherwise = "or state that no blinded person will see which kits came together."
    for kit_type, arms in grouped(sorted({(kit.type, kit.arm) for kit in box})).items():
        if len(arms) == 1:
            which = f"All of type {kit_type}" if kit_type else "All"
            advice = f"Add kits of the other arms, {otherwise}"
            raise Refusal(
                f"No kit was sent. {which} are of one arm, so whoever gets them would be known to share it.", [advice]
            )
    if problem := tell_tale_in_box(box, cache(lambda: _loaded(randomization)), _rivals(randomization)):
        advice = f"Under Send kits, send every arm from the same lots, {otherwise}"
        raise Refusal("No kit was sent.", [problem, advice])


def _refuse_unfit(randomization: Randomization, numbers: set[str], site: Site) -> None:
    day, problems = randomization.project.today(site), []
    for some in chunks(sorted(numbers)):
        for kit in numbered(randomization, some).order_by("number"):
            if kit.expires and kit.expires <= day:
                problems.append(f"Kit {kit.number} expired on {kit.expires}. Withdraw it.")
            elif kit.state == Kit.State.QUARANTINED:
                problems.append(f"Kit {kit.number} is in quarantine.")
            elif kit.site_id == site.pk:
                where = "on its way to" if kit.state == Kit.State.IN_TRANSIT else "at"
                problems.append(f"Kit {kit.number} is already {where} {site}.")
    if problems:
        raise Refusal("No kit was sent.", problems)


def _unused(access: Access, numbers: Sequence[str]) -> set[str]:
    own = access.narrow(Randomization.of(access).kits.filter(state__in=Kit.UNUSED), Permission.MANAGE_KITS, "site")
    found = numbers_among(own, numbers)
    if problems := [f"You have no unused kit {number}." for number in numbers if number not in found]:
        raise Refusal("No kit was moved.", problems)
    return found


def _refuse_known(randomization: Randomization, kits: list[NewKit]) -> None:
    taken = {number.casefold() for number in randomization.run.kits.values_list("number", flat=True)}
    if problems := [f"There is already a kit {kit.number}." for kit in kits if kit.number.casefold() in taken]:
        raise Refusal("No kit was added.", problems)


def _add(access: Access, kits: list[NewKit], warnings: list[str]) -> KitMove:
    with locked(access) as randomization:
        refuse_when_locked(randomization.project)
        _refuse_known(randomization, kits)
        own, key = randomization.columns, randomization.first_key()
        rows = (
            Kit(**own, **(kit._asdict() | {"expires": kit.expires or None}), rank=rank_of(key, kit.number))
            for kit in sorted(kits)
        )
        Kit.objects.bulk_create(rows, batch_size=1000)
        content = {"added": [kit.as_sealed for kit in sorted(kits)], "warning": " ".join(filter(None, warnings))}
        return seal_move(randomization, access.actor, ADDED, None, content)
