"""What a client has posted. Django's own parser stops at 2.5 MB, which is a small import."""

import re
from collections.abc import Collection, Iterator, Mapping
from urllib.parse import unquote_to_bytes

from django.http import HttpRequest

from trials.errors import Refusal

MAX_BYTES = 32_000_000
MAX_PARAMETERS = 200_000
_LONGEST_NAME, _LONGEST_TEXT = 200, 2_000_000
_PART_NAME = re.compile(rb'[; ]name="?([^";\r\n]*)', re.IGNORECASE)


class Parameters(Mapping[str, str]):
    """Values are decoded only when asked for, so a request with no token costs little."""

    def __init__(self, request: HttpRequest) -> None:
        length = request.headers.get("Content-Length", "")
        if length.isdecimal() and int(length) > MAX_BYTES:
            raise Refusal(f"The request is larger than the limit of {MAX_BYTES // 1_000_000} MB. Send it in parts.")
        if request.content_type == "application/json":
            raise Refusal("Post the parameters as form fields, not as a JSON body.")
        boundary = (request.content_params or {}).get("boundary", "").encode()
        self._is_escaped = not boundary
        body = request.read(MAX_BYTES)
        self._raw: dict[str, list[bytes]] = {}
        self._lists: set[str] = set()
        for raw_name, value in _parts(body, boundary) if boundary else _pairs(body):
            name, bracket, _ = self._unescaped(raw_name[:_LONGEST_NAME]).decode(errors="replace").partition("[")
            self._raw.setdefault(name, []).append(value)
            if bracket:
                self._lists.add(name)

    def __getitem__(self, name: str) -> str:
        return self._text(name, self._raw[name][-1])

    def __contains__(self, name: object) -> bool:
        return name in self._raw

    def __iter__(self) -> Iterator[str]:
        return iter(self._raw)

    def __len__(self) -> int:
        return len(self._raw)

    def error_format(self) -> str:
        return (self.get("returnFormat") or self.get("format") or "json").lower()

    def has_several_values(self, name: str) -> bool:
        return len(set(self._raw.get(name, ()))) > 1

    def data(self) -> bytes:
        return self._unescaped(self._raw["data"][-1])

    def listed(self, name: str) -> list[str]:
        """Sent as name[0], name[1] and so on, or as one value with commas."""
        items = [self._text(name, raw) for raw in self._raw.get(name, ())]
        if name not in self._lists:
            items = [piece.strip() for item in items for piece in item.split(",")]
        return [item for item in items if item]

    def choice(self, name: str, options: Collection[str]) -> str:
        """In lower case. The first option is the default."""
        value = self.get(name, "").lower() or next(iter(options))
        if value not in options:
            raise Refusal(f'{name} cannot be "{self[name][:60]}" here. Use {" or ".join(filter(None, options))}.')
        return value

    def flag(self, name: str) -> bool:
        return self.choice(name, ("false", "true", "0", "1")) in ("true", "1")

    def _unescaped(self, raw: bytes) -> bytes:
        return unquote_to_bytes(raw.replace(b"+", b" ")) if self._is_escaped else raw

    def _text(self, name: str, raw: bytes) -> str:
        if len(raw) > _LONGEST_TEXT:
            raise Refusal(f"{name} is longer than the limit of {_LONGEST_TEXT:,} characters.")
        try:
            text = self._unescaped(raw).decode()
        except UnicodeDecodeError:
            raise Refusal(f"{name} is not UTF-8 text.") from None
        if "\0" in text:
            raise Refusal(f"{name} holds a character that is not text.")
        return text.strip()


def _pieces(body: bytes, separator: bytes) -> list[bytes]:
    if body.count(separator) > MAX_PARAMETERS:
        raise Refusal(f"The request has more than the limit of {MAX_PARAMETERS:,} parameters. Send it in parts.")
    return body.split(separator)


def _pairs(body: bytes) -> Iterator[tuple[bytes, bytes]]:
    for piece in _pieces(body, b"&"):
        name, _, value = piece.partition(b"=")
        yield name, value


def _parts(body: bytes, boundary: bytes) -> Iterator[tuple[bytes, bytes]]:
    """multipart/form-data, as curl and R's packages send it."""
    _, *parts = _pieces(b"\r\n" + body, b"\r\n--" + boundary)
    if not (parts and parts.pop().startswith(b"--")):
        raise Refusal("The request is cut short: its closing boundary is missing.")
    for part in parts:
        head, _, value = part.partition(b"\r\n\r\n")
        if named := _PART_NAME.search(head):
            yield named[1], value
