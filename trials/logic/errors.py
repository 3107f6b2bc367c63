"""The error that a designer sees."""


class LogicError(ValueError):
    """An expression cannot be used. The message gives the place and the cause."""


def error_at(text: str, offset: int, cause: str) -> LogicError:
    line = text.count("\n", 0, offset) + 1
    character = offset - text.rfind("\n", 0, offset)
    place = f"line {line}, character {character}" if "\n" in text.rstrip() else f"character {offset + 1}"
    return LogicError(f"At {place}: {cause}")


def shortened(text: str) -> str:
    return text if len(text) <= 60 else text[:60] + "..."
