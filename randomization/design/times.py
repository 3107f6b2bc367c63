from trials.dictionary.fields import FieldSpec
from trials.dictionary.moments import DATE_FORMATS, TIME_FORMATS


def time_as_stored(field: FieldSpec, written: str) -> str:
    """As much of YYYY-MM-DD HH:MM:SS as the time field holds."""
    if pattern := TIME_FORMATS.get(field.validation):
        return written[11:][: len(pattern)] if pattern.startswith("HH") else written[14:]
    return written[: len(DATE_FORMATS.get(field.validation, written))]
