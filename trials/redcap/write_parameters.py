"""The API ignores parameters that it does not know. That must not change what an import or a randomization does."""

from collections.abc import Iterable

from trials.errors import Refusal
from trials.redcap.parameters import Parameters

_WRITE_PARAMETERS = (
    *("action", "data", "overwriteBehavior", "dateFormat", "forceAutoNumber", "reason", "allow_lookalikes"),
    *("missing_codes", "record", "randomization_id", "returnAlt", "allow_duplicates", "visit"),
)


def refuse_what_would_be_ignored(asked: Parameters, names_in_address: Iterable[str]) -> None:
    for name in names_in_address:
        if meant := _meant_by(name):
            raise Refusal(f"{meant} is in the address, where it is not read. Post it with the other parameters.")
    for name in asked:
        meant = _meant_by(name)
        if meant and meant not in asked:
            raise Refusal(f'There is no parameter "{name[:60]}". Write it as {meant}.')
        if meant and asked.has_several_values(meant):
            raise Refusal(f"{meant} was sent with more than one value. Send one in each request.")


def _meant_by(name: str) -> str | None:
    """The write parameter that has this name, but for case, punctuation and British spelling."""
    return _BY_LETTERS.get(_letters(name))


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower())).replace("isation", "ization").replace("iour", "ior")


_BY_LETTERS = {_letters(name): name for name in _WRITE_PARAMETERS}
