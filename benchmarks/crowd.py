"""Clients who randomize over HTTP, ask again after any failure, and remember what they were told."""

import json
import random
import re
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from http.client import HTTPException
from typing import NamedTuple, Self
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

from benchmarks.live_trial import REFILL, SLUG
from benchmarks.trial import PASSWORD
from benchmarks.visitor import Visitor

CLIENTS, RETRY_SECONDS = 32, 0.3
NO_ANSWER = "no answer"
Ask = Callable[[str, int], tuple[int, str]]
"""Given a server and a record, returns the number and the kit."""


class Told(NamedTuple):
    record: int
    number: int
    kit: str
    seconds: float


def through_the_api(token: str) -> Ask:
    opener = build_opener(ProxyHandler({}))

    def ask(url: str, record: int) -> tuple[int, str]:
        asked = {"token": token, "content": "record", "action": "randomize", "record": record}
        with opener.open(f"{url}/api/", urlencode(asked).encode(), timeout=120) as response:
            answer = json.load(response)
        return answer["number"], answer["kit"]

    return ask


def by_the_button(signed_in_at: str) -> Ask:
    nurse = Visitor(signed_in_at, "site_staff", PASSWORD)

    def ask(url: str, record: int) -> tuple[int, str]:
        nurse.url, path = url, f"/projects/{SLUG}/records/{record}/randomize/"
        page = nurse.get(path)
        if asked := re.search(r'name="confirmed" value="(\w+)"', page):
            page = nurse.post(path, {"confirmed": asked[1]})
        number, kit, *_ = re.findall(r'<dd class="headline">(\w+)<', page)
        return int(number), kit

    return ask


def then_a_refill(randomize: Ask, token: str, told: set[tuple[int, str]]) -> Ask:
    """Also dispenses the next visit, through the API. `told` gains each record and kit."""
    opener = build_opener(ProxyHandler({}))

    def ask(url: str, record: int) -> tuple[int, str]:
        allocated = randomize(url, record)
        asked = {"token": token, "content": "record", "action": "dispense", "record": record, "visit": REFILL}
        with opener.open(f"{url}/api/", urlencode(asked).encode(), timeout=120) as response:
            told.update((record, kit) for kit in json.load(response)["kits"])
        return allocated

    return ask


def _described(error: HTTPError) -> str:
    """A rare failure may not come again, so it must say all that it can."""
    try:
        return f"{error.code} from {error.url}: {error.read(300)!r}"
    except (OSError, HTTPException):
        return f"{error.code} from {error.url}"


class Crowd:
    """Runs until its `with` block ends or the records run out."""

    def __init__(self, urls: Sequence[str], clients: Sequence[Ask], records: Iterable[int], pause: float = 0) -> None:
        self.told: list[Told] = []
        self._failures: list[str] = []
        self._urls, self._records, self._pause = urls, iter(list(records)), pause
        self._ending = threading.Event()
        self._threads = [threading.Thread(target=self._work, args=each) for each in enumerate(clients)]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ending.set()
        for thread in self._threads:
            thread.join()

    @property
    def failures(self) -> Counter[str]:
        return Counter(list(self._failures))

    @property
    def is_busy(self) -> bool:
        return any(thread.is_alive() for thread in self._threads)

    def _work(self, seed: int, ask: Ask) -> None:
        chance = random.Random(seed)
        for record in self._records:
            while not self._try(ask, chance.choice(self._urls), record):
                if self._ending.wait(RETRY_SECONDS):
                    return
            if self._ending.wait(chance.uniform(0, 2 * self._pause)):
                return

    def _try(self, ask: Ask, url: str, record: int) -> bool:
        began = time.perf_counter()
        try:
            self.told.append(Told(record, *ask(url, record), time.perf_counter() - began))
        except HTTPError as error:
            with error:
                self._failures.append("503" if error.code == 503 else _described(error))
        except (OSError, HTTPException):
            self._failures.append(NO_ANSWER)
        except (ValueError, KeyError):
            self._failures.append("an answer with no allocation")
        else:
            return True
        return False
