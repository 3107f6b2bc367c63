"""Answers and errors, in the format that the client will read."""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TextIO

from django.http import FileResponse, HttpResponse, HttpResponseBase, JsonResponse
from django.utils.html import escape

from trials.tables import write_csv, write_to_temporary_file

JSON, CSV = FORMATS = "json", "csv"
_TYPES = {JSON: "application/json", CSV: "text/csv; charset=utf-8"}


def table(kind: str, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> HttpResponseBase:
    def write_json(stream: TextIO) -> None:
        stream.write("[")
        for at, row in enumerate(rows):
            stream.write((",\n" if at else "") + json.dumps(dict(zip(headers, row, strict=True)), ensure_ascii=False))
        stream.write("]")

    write = write_json if kind == JSON else partial(write_csv, headers=headers, rows=rows)
    return FileResponse(write_to_temporary_file(write, "utf-8"), content_type=_TYPES[kind])


def one(kind: str, answer: Mapping[str, object]) -> HttpResponseBase:
    cells = [", ".join(each) if isinstance(each, list) else each for each in answer.values()]
    return JsonResponse(answer) if kind == JSON else table(kind, list(answer), [cells])


def text(words: object, status: int = 200) -> HttpResponse:
    return HttpResponse(str(words), content_type="text/plain; charset=utf-8", status=status)


def error(kind: str, status: int, cause: str, more: Mapping[str, object] | None = None) -> HttpResponse:
    """An error that clients recognize. PyCap ignores the status, and looks for "ERROR:" in CSV or the tag in XML."""
    if kind == CSV:
        return text(f"ERROR: {cause}", status)
    if kind == "xml":
        return HttpResponse(f"<hash><error>{escape(cause)}</error></hash>", "text/xml; charset=utf-8", status)
    return JsonResponse({"error": cause, **(more or {})}, status=status)
