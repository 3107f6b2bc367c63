"""REDCap's API, as far as the connector uses it."""

import ipaddress
import json
import re
import time
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import urlsplit

from randomization.connector import pacing
from randomization.connector.errors import Forbidden, RedcapError, Rejected
from trials.errors import Refusal

CONNECT_SECONDS, ANSWER_SECONDS = 5, 30
MAX_ANSWER_BYTES = 100_000_000
LONGEST_URL = 480
_ADDRESS = re.compile(r"https?://([a-z0-9.-]+|\[[0-9a-f:]+\])(:[0-9]{1,5})?(/[\w.~%/-]*)?", re.ASCII | re.IGNORECASE)
_EXAMPLE = "https://redcap.example.org/api/"

Row = dict[str, Any]


def api_address(typed: str) -> str:
    """The API's address, from that or from the server's. It is never quoted, in case it was the token."""
    text = typed.strip()
    try:
        parts = urlsplit(text)
        is_sound = len(text) <= LONGEST_URL and _ADDRESS.fullmatch(text) and parts.port != 0
    except ValueError:
        is_sound = False
    if not is_sound:
        raise Refusal(f"Give the address of REDCap's API, such as {_EXAMPLE}, with no password or query in it.")
    if parts.scheme != "https" and not _is_loopback(parts.hostname or ""):
        raise Refusal("REDCap's address must begin with https://, or the token would travel unencrypted.")
    folder = parts.path.removesuffix("index.php").rstrip("/").removesuffix("/api")
    return f"{parts.scheme}://{parts.netloc.lower()}{folder}/api/"


def checked_token(typed: str) -> str:
    token = typed.strip().removeprefix("\N{ZERO WIDTH NO-BREAK SPACE}")
    if not re.fullmatch(r"[!-~]{8,200}", token):
        raise Refusal("That is not an API token. REDCap shows one as 32 letters and digits, on the project's API page.")
    return token


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Client:
    """Use it outside any transaction: a request can take half a minute."""

    def __init__(self, url: str, token: str) -> None:
        self.url, self._token = url, token
        self.host = urlsplit(url).hostname or ""

    def project(self) -> Row:
        answer = self._ask("read the project's settings", content="project")
        project = answer[0] if isinstance(answer, list) and answer else answer
        if not (isinstance(project, dict) and re.fullmatch("[0-9]{1,20}", str(project.get("project_id")))):
            raise RedcapError("The answer does not describe a REDCap project. Check the address.")
        return project

    def table(self, content: str, purpose: str, **parameters: str) -> list[Row]:
        rows = self._ask(purpose, content=content, **parameters)
        if not (isinstance(rows, list) and all(isinstance(row, dict) for row in rows)):
            raise RedcapError(f"REDCap did not answer with a table when asked to {purpose}.")
        return rows

    def records(self, fields: Sequence[str], *, names: Sequence[str] | None = None, since: str = "") -> list[Row]:
        """`since` is on REDCap's own clock."""
        # To REDCap an empty list means all of them.
        assert fields
        assert names is None or names
        asked = {f"fields[{at}]": name for at, name in enumerate(fields)}
        asked |= {f"records[{at}]": name for at, name in enumerate(names or ())}
        asked |= {"dateRangeBegin": since} if since else {}
        plain = {"type": "flat", "rawOrLabel": "raw", "decimalCharacter": ".", "exportDataAccessGroups": "true"}
        return self.table("record", "read records", **plain, **asked)

    def write(self, rows: Sequence[Mapping[str, str]]) -> None:
        """Creates any record that is unknown, so check first that each exists."""
        how = {"type": "flat", "overwriteBehavior": "normal", "dateFormat": "YMD", "returnContent": "count"}
        answer = self._ask("write to records", content="record", data=json.dumps(rows), **how)
        count = str(answer.get("count", "")) if isinstance(answer, dict) else ""
        if not count.isdecimal() or (rows and not int(count)):
            raise RedcapError("REDCap did not confirm that it had stored what was sent.")

    def _ask(self, purpose: str, **parameters: str) -> Any:
        pacing.wait_for_turn(self.host)
        status, body = self._post({"token": self._token, "format": "json", "returnFormat": "json", **parameters})
        text = body.decode("utf-8-sig", errors="replace")
        try:
            answer = json.loads(text, strict=False)
        except (ValueError, RecursionError):
            answer = None
        is_error = text.startswith("ERROR:") or (isinstance(answer, dict) and "error" in answer)
        if 300 <= status < 400:
            raise RedcapError("REDCap's address answers with a redirect, which is never followed. Give the final one.")
        if status in (401, 403):
            raise Forbidden(
                f"REDCap does not let the token {purpose} (status {status}). The token is wrong or revoked, its user "
                "lacks that privilege, or REDCap has banned this server's address."
            )
        if is_error and status in (200, 400, 422):
            raise Rejected(f"REDCap refused to {purpose}: {_cause(text)}.")
        if status != 200:
            raise RedcapError(f"REDCap answered with status {status} when asked to {purpose}.")
        if answer is None:
            raise RedcapError(
                f"REDCap answered with a web page or other text, and not data, when asked to {purpose}. It may be "
                "offline or short of memory, or the address may be wrong."
            )
        return answer

    def _post(self, form: Mapping[str, str]) -> tuple[int, bytes]:
        # Slow to load, and most commands never need them.
        import requests
        import urllib3

        deadline, body = time.monotonic() + ANSWER_SECONDS, bytearray()
        limits = (CONNECT_SECONDS, ANSWER_SECONDS)
        try:
            with requests.Session() as session:
                # A proxy must never be handed a token in plain text.
                session.trust_env = self.url.startswith("https:")
                with session.post(self.url, form, timeout=limits, allow_redirects=False, stream=True) as response:
                    # Piece by piece, since the library's own limit begins again with every byte.
                    while piece := response.raw.read1(1_000_000, decode_content=True):
                        body += piece
                        if time.monotonic() > deadline:
                            raise requests.Timeout
                        if len(body) > MAX_ANSWER_BYTES:
                            raise RedcapError(f"REDCap's answer is over the limit of {MAX_ANSWER_BYTES:,} bytes.")
                    return response.status_code, bytes(body)
        except requests.exceptions.SSLError:
            raise RedcapError(
                f"No secure connection could be made to {self.host}. If its certificate comes from your "
                "institution's own authority, name that authority's file in REQUESTS_CA_BUNDLE."
            ) from None
        except (requests.Timeout, urllib3.exceptions.TimeoutError):
            raise RedcapError(f"REDCap at {self.host} did not answer in time.") from None
        except (OSError, urllib3.exceptions.HTTPError):
            raise RedcapError(f"REDCap at {self.host} could not be reached, or broke off its answer.") from None


def _cause(error: str) -> str:
    """In our own words, since REDCap's quote the record's values."""
    causes = {
        r"\block(ed|ing)?\b": "the form is locked",
        r"randomi[sz]ation field": "its own randomization fills that field",
        r"not designated": "a field's form is not part of the event",
        r"not (a )?valid|invalid|not found|not be validated": "a field or a value is not one that it takes",
    }
    found = (cause for words, cause in causes.items() if re.search(words, error, re.IGNORECASE))
    return next(found, "it gave a reason that is not kept here, as it may quote a value")
