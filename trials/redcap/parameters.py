"""What a client has posted."""

import io
import re
from collections.abc import Collection, Iterator, Mapping

from django.conf import settings
from django.core.exceptions import SuspiciousOperation
from django.core.files.uploadhandler import TemporaryFileUploadHandler
from django.http import HttpRequest, QueryDict
from django.http.multipartparser import MultiPartParser, MultiPartParserError

from trials.config import page_limits
from trials.errors import Refusal

MAX_BYTES: int = settings.DATA_UPLOAD_MAX_MEMORY_SIZE
MAX_PARAMETERS: int = settings.DATA_UPLOAD_MAX_NUMBER_FIELDS
_LONGEST_NAME, _LONGEST_TEXT = 200, 2_000_000
# Django would replace what is not UTF-8. Latin-1 gives each byte back as it came, so that it can be refused instead.
_AS_SENT = "latin-1"
_TOKEN_OR_FORMAT = re.compile(rb'(?:^|[; ]name="?)(?:token|format|returnFormat)\b')


class Parameters(Mapping[str, str]):
    def __init__(self, request: HttpRequest, *, has_good_token: bool = False) -> None:
        """Parsing a large request takes seconds, and up to 80 times its size in memory. So until the token is known
        to be good, only its token and formats are read, and `is_partial` says so."""
        body = _body(request)
        is_large = len(body) > page_limits.MAX_BYTES or page_limits.count_fields(request) > page_limits.MAX_FIELDS
        self.is_partial = is_large and not has_good_token
        if self.is_partial:
            body = _token_and_formats(request)
        posted = _multipart(request, body) if _is_multipart(request) else QueryDict(body, encoding=_AS_SENT)
        self._raw: dict[str, list[bytes]] = {}
        self._lists: set[str] = set()
        for full_name, values in posted.lists():
            name, bracket, _ = full_name[:_LONGEST_NAME].partition("[")
            self._raw.setdefault(name, []).extend(value.encode(_AS_SENT) for value in values)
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
        return self._raw["data"][-1]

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

    def _text(self, name: str, raw: bytes) -> str:
        if len(raw) > _LONGEST_TEXT:
            raise Refusal(f"{name} is longer than the limit of {_LONGEST_TEXT:,} characters.")
        try:
            text = raw.decode()
        except UnicodeDecodeError:
            raise Refusal(f"{name} is not UTF-8 text.") from None
        if "\0" in text:
            raise Refusal(f"{name} holds a character that is not text.")
        return text.strip()


def _is_multipart(request: HttpRequest) -> bool:
    return request.content_type == page_limits.MULTIPART


def _body(request: HttpRequest) -> bytes:
    length = request.headers.get("Content-Length", "")
    if length.isdecimal() and int(length) > MAX_BYTES:
        raise Refusal(f"The request is larger than the limit of {MAX_BYTES // 1_000_000} MB. Send it in parts.")
    if request.content_type == "application/json":
        raise Refusal("Post the parameters as form fields, not as a JSON body.")
    # Django would parse up to its limit before refusing, and would take a part that is cut short for a whole one.
    if page_limits.count_fields(request) > MAX_PARAMETERS:
        raise Refusal(f"The request has more than the limit of {MAX_PARAMETERS:,} parameters. Send it in parts.")
    if _is_multipart(request) and page_limits.field_separator(request) + b"--" not in request.body:
        raise Refusal("The request is cut short: its closing boundary is missing.")
    return request.body


def _token_and_formats(request: HttpRequest) -> bytes:
    separator = page_limits.field_separator(request)
    wanted = [field for field in request.body.split(separator) if len(field) < 500 and _TOKEN_OR_FORMAT.search(field)]
    return separator.join([b"", *wanted[-10:], b"--"])


def _multipart(request: HttpRequest, body: bytes) -> QueryDict:
    """As curl and R's packages send it. A part that is a file, as with curl's data=@FILE, counts as a field."""
    handler = TemporaryFileUploadHandler(request)
    handler.chunk_size = 4096  # Each part costs a copy of a chunk, and a list of records is many small parts.
    try:
        fields, files = MultiPartParser(request.META, io.BytesIO(body), [handler], _AS_SENT).parse()
    except (MultiPartParserError, SuspiciousOperation) as error:
        raise Refusal("The request's multipart body is malformed, or has too many files.") from error
    fields = fields.copy()
    for name, uploads in files.lists():
        for upload in uploads:
            with upload:
                fields.appendlist(name, upload.read().decode(_AS_SENT))
    return fields
