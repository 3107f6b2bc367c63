"""Queries that are turned into SQL only once. Django takes ten times as long to build a small one as to run it."""

from collections.abc import Callable, Collection
from functools import lru_cache, wraps
from itertools import count
from typing import Any

from django.db import connection
from django.db.models import QuerySet

Argument = int | str | Collection[int] | Collection[str]
_Shape = tuple[tuple[type, int | None], ...]
"""For each argument, its type, and its length if it is a collection."""
_FIRST_STAND_IN = 2_000_000_000


def prepared(build: Callable[..., QuerySet[Any, Any]]) -> Callable[..., list[tuple[Any, ...]]]:
    """Makes a function that builds a `values_list` query into one that returns its rows.

    `build` is called with stand-ins, so it may only hand its arguments to filters. The rows are as the database gives
    them, which suits numbers, text and booleans, but not times or JSON. An empty collection finds nothing.
    """

    @lru_cache(maxsize=256)
    def compiled(shape: _Shape) -> tuple[str, list[tuple[int | None, Any]]]:
        """The SQL, and for each parameter its position among the arguments' values, or else its fixed value."""
        numbers = count(_FIRST_STAND_IN)
        stand_ins = [[kind(next(numbers)) for _ in range(length or 1)] for kind, length in shape]
        arguments = [each if length else each[0] for each, (_, length) in zip(stand_ins, shape, strict=True)]
        sql, parameters = build(*arguments).query.sql_with_params()
        positions = {value: at for at, value in enumerate(value for each in stand_ins for value in each)}
        assert positions.keys() <= set(parameters), "Every argument must reach the query unchanged."
        return sql, [(positions.get(each), each) for each in parameters]

    @wraps(build)
    def run(*arguments: Argument) -> list[tuple[Any, ...]]:
        shape: list[tuple[type, int | None]] = []
        values: list[int | str] = []
        for each in arguments:
            given: list[Any] = [each] if isinstance(each, int | str) else list(each)
            if not given:
                return []
            shape.append(
                (str if isinstance(given[0], str) else int, None if isinstance(each, int | str) else len(given))
            )
            values += given
        sql, parameters = compiled(tuple(shape))
        with connection.cursor() as cursor:
            cursor.execute(sql, [fixed if at is None else values[at] for at, fixed in parameters])
            return list(cursor.fetchall())

    return run
