"""Whether a kit's type, lot or expiry date, which blinded people can read on its label, tells of its arm."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

from randomization.kits.lists import NewKit
from trials.grouping import grouped

# The least gap between two arms' shares of a lot that is worth a refusal, and how sure it must be.
_WIDE_GAP, _STANDARD_ERRORS = 0.3, 4
_LABELS: dict[str, Callable[[NewKit], str]] = {"lot": lambda kit: kit.lot, "expiry date": lambda kit: kit.expires}


def tell_tale(earlier: Sequence[NewKit], new: Sequence[NewKit], rivals: Iterable[Collection[str]]) -> str:
    """Names what gives the new kits away, or returns "". Each of `rivals` is a set of arms that must look alike."""
    for arms in rivals:
        kits, added = ([kit for kit in some if kit.arm in arms] for some in ([*earlier, *new], new))
        if problem := next(_problems(kits, added), ""):
            return problem
    return ""


def tell_tale_in_box(
    box: Sequence[NewKit], loaded: Callable[[], Sequence[NewKit]], rivals: Iterable[Collection[str]]
) -> str:
    """Names a label that tells of the arm within one shipment, or returns "".

    One that does so among all the loaded kits is passed over: it was accepted when they were loaded.
    """
    for arms in rivals:
        for kit_type, alike in grouped((kit.type, kit) for kit in box if kit.arm in arms).items():
            for what, read in _LABELS.items():
                if not (uneven := set(_uneven(alike, read, set(map(read, alike))))):
                    continue
                everywhere = [kit for kit in loaded() if kit.arm in arms and kit.type == kit_type]
                if only_here := uneven - set(_uneven(everywhere, read, uneven)):
                    value = min(only_here) or "a blank one"
                    return f"In this shipment a kit's {what} would tell of its arm: the arms do not have {value} alike."
    return ""


def _problems(kits: Sequence[NewKit], new: Sequence[NewKit]) -> Iterator[str]:
    arms, new_of_type = {kit.arm for kit in kits}, grouped((kit.type, kit) for kit in new)
    for kit_type, alike in grouped((kit.type, kit) for kit in kits if kit.type in new_of_type).items():
        if lacking := sorted(arms - {kit.arm for kit in alike}):
            what = f"the type {kit_type}" if kit_type else "no type"
            yield f"A kit's type tells of its arm: no kit of {lacking[0]} has {what}."
        for what, read in _LABELS.items():
            for value in _uneven(alike, read, set(map(read, new_of_type[kit_type]))):
                yield f"A kit's {what} tells of its arm: the arms do not have {value or 'a blank one'} alike."
        if pattern := _pattern_of_lots(alike):
            yield f"A kit's lot tells of its arm, by {pattern}."
        if _expire_in_turn(alike):
            yield "A kit's expiry date tells of its arm: all of one arm expire before any of another."


def _uneven(kits: Sequence[NewKit], read: Callable[[NewKit], str], values: set[str]) -> Iterator[str]:
    """Those of the values that several kits have, but that an arm lacks, or has far less often than another."""
    totals, counts = Counter(kit.arm for kit in kits), Counter((read(kit), kit.arm) for kit in kits)
    for value in sorted(values):
        holders = sum(counts[value, arm] for arm in totals)
        (least, rare), *_, (most, common) = sorted((counts[value, arm] / totals[arm], arm) for arm in totals) * 2
        share = holders / len(kits)
        error = (share * (1 - share) * (1 / totals[rare] + 1 / totals[common])) ** 0.5
        if (holders > 1 and not least) or most - least >= max(_WIDE_GAP, _STANDARD_ERRORS * error):
            yield value


def _pattern_of_lots(kits: Sequence[NewKit]) -> str:
    """For a list in which kits have lots of their own, as with serial numbers."""
    from randomization.kits.predictability import revealing_pattern  # NumPy would slow the start of every command.

    holders = Counter(kit.lot for kit in kits)
    alone = [kit for kit in kits if kit.lot and holders[kit.lot] == 1]
    return revealing_pattern([kit.lot for kit in alone], [kit.arm for kit in alone])


def _expire_in_turn(kits: Sequence[NewKit]) -> bool:
    """For a list in which each kit has a date of its own."""
    dates = [each for each in grouped((kit.arm, kit.expires) for kit in kits if kit.expires).values() if len(each) > 3]
    return len(dates) > 1 and min(map(max, dates)) < max(map(min, dates))
