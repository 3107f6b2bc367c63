"""Reads a TOML table key by key, so that every wrong or unknown key is reported by name."""

from collections.abc import Collection, Iterator
from difflib import get_close_matches
from typing import Any


class TomlTable:
    def __init__(self, content: dict[str, Any], path: str = "", problems: list[str] | None = None) -> None:
        self.problems = [] if problems is None else problems
        self._content = content
        self._path = path
        self._known: set[str] = set()

    def __contains__(self, key: str) -> bool:
        return key in self._content

    def __iter__(self) -> Iterator[str]:
        return iter(self._content)

    def complain(self, key: str, fault: str) -> None:
        self.problems.append(f"{self._path}{key} {fault}.")

    def text(self, key: str, default: str | None = "", among: Collection[str] = (), longest: int = 10_000) -> str:
        """A default of None makes the key required. A whole number is read as its digits."""
        value = str(self._get(key, (str, int), "text in quotes", default, "")).strip()
        if among and key in self and value not in among:
            self.complain(key, f'must be one of {", ".join(filter(None, among))}, not "{value}"')
        elif len(value) > longest or "\x00" in value:
            self.complain(key, f"must be ordinary text of at most {longest:,} characters")
        else:
            return value
        return default or ""

    def flag(self, key: str, default: bool) -> bool:
        return bool(self._get(key, (bool,), "true or false", default, default))

    def whole_number(self, key: str, default: int | None, lowest: int, highest: int) -> int:
        expected = f"a whole number from {lowest} to {highest:,}"
        value = int(self._get(key, (int,), expected, default, lowest))
        if not lowest <= value <= highest:
            self.complain(key, f"must be {expected}")
            return lowest
        return value

    def number(self, key: str, lowest: float, highest: float) -> float | None:
        expected = f"a number from {lowest} to {highest}"
        value = self._get(key, (int, float), expected, lowest, lowest)
        if not lowest <= value <= highest:
            self.complain(key, f"must be {expected}")
            return lowest
        return float(value) if key in self else None

    def texts(self, key: str) -> list[str]:
        return [item.strip() for item in self._list(key, str, 'a list of names, such as ["a", "b"]')]

    def table(self, key: str) -> "TomlTable":
        return TomlTable(self._get(key, (dict,), "a table", {}, {}), f"{self._path}{key}.", self.problems)

    def tables(self, key: str) -> list["TomlTable"]:
        items = self._list(key, dict, f"a list of tables, each begun with [[{self._path}{key}]]")
        return [TomlTable(item, f"{self._path}{key}[{at}].", self.problems) for at, item in enumerate(items, 1)]

    def finish(self) -> None:
        """Report every key that was not read. A misspelled one would otherwise leave its setting at the default."""
        for key in self._content:
            if key not in self._known:
                meant = get_close_matches(key.lower(), self._known, n=1)
                self.complain(key, f"is not a known key{f': perhaps {meant[0]} was meant' if meant else ''}")

    def _list(self, key: str, kind: type, expected: str) -> list[Any]:
        items: list[Any] = self._get(key, (list,), expected, [], [])
        if all(isinstance(item, kind) for item in items):
            return items
        self.complain(key, f"must be {expected}")
        return []

    def _get(self, key: str, kinds: tuple[type, ...], expected: str, default: Any, stand_in: Any) -> Any:
        self._known.add(key)
        if key not in self._content:
            if default is not None:
                return default
            self.complain(key, "is missing")
        elif type(self._content[key]) in kinds:
            return self._content[key]
        else:
            self.complain(key, f"must be {expected}")
        return stand_in
