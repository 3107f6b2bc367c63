"""The error that people see, and the words it uses for a place in a file."""


class TableError(ValueError):
    """A file cannot be read or written faithfully. The message gives the place, the cause and the remedy."""


def column_letters(index: int) -> str:
    """A spreadsheet's name for a column: 0 is A, 26 is AA."""
    carry, letter = divmod(index, 26)
    return (column_letters(carry - 1) if carry else "") + chr(ord("A") + letter)


def excerpt(text: str) -> str:
    return f'"{text}"' if len(text) <= 40 else f'"{text[:40]}..."'
