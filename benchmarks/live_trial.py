"""A made-up, double-blind live trial with kits, for the benchmarks that run several processes."""

import random
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from io import StringIO
from pathlib import Path

from benchmarks.server import Store
from benchmarks.services import PostgreSQL, Redis
from benchmarks.trial import PASSWORD
from trials.dictionary.fields import FieldSpec
from trials.dictionary.file import write_dictionary
from trials.tables import write_csv

SLUG, SITES, BATCH_SITE = "busy", [f"site{number}" for number in range(20)], "registry"
DATABASES = ("sqlite", "postgresql")
# Words that stand nowhere else, so that a search of the logs means something.
ARMS, LEVELS = ("zebrafil", "quaggamab"), ("okapine", "tapirous", "narwhalic")
_FACTORS = ("build", "habit", "history")
_PROJECT = f"""
format = 1
slug = "{SLUG}"
title = "A busy trial"
dictionary = "dictionary.csv"
sites = [{", ".join(f'{{ code = "{site}" }}' for site in [*SITES, BATCH_SITE])}]

[randomization]
method = "minimization"
blinded = true
kits = true
field = "arm"
random_factor = "R"
random_percent = 20

[[randomization.modes]]
variables = ["redcap_data_access_group", {", ".join(f'"{name}"' for name in _FACTORS)}]
arms = [{", ".join(f'{{ code = "{arm}" }}' for arm in ARMS)}]
"""
FURTHER = "diet"
_FURTHER = f"""
[randomizations.{FURTHER}]
method = "simple"
field = "{FURTHER}"
together_with = "main"
modes = [{{ arms = [{", ".join(f'{{ code = "{arm}" }}' for arm in ARMS)}] }}]
"""
REFILL, REFILL_KITS = "refill", 2
_VISITS = f"""kits = true
visits = [{{ name = "start", min_days_left = 7 }}, {{ name = "{REFILL}", kits = {REFILL_KITS}, min_days_left = 7 }}]"""
_SET_PASSWORDS = f"for user in User.objects.all(): user.set_password({PASSWORD!r}); user.save()"


@dataclass(frozen=True)
class LiveTrial:
    store: Store
    token: str
    postgresql: PostgreSQL | None
    redis: Redis | None


def records_file(first: int, count: int, sites: list[str]) -> bytes:
    chance, text = random.Random(first), StringIO()
    rows = ([name, sites[name % len(sites)], *chance.choices(LEVELS, k=3)] for name in range(first, first + count))
    write_csv(text, ["record_id", "redcap_data_access_group", *_FACTORS], rows)
    return text.getvalue().encode()


@contextmanager
def live_trial(
    folder: Path,
    database: str,
    *,
    records: int,
    for_batches: int = 0,
    is_factorial: bool = False,
    has_visits: bool = False,
) -> Iterator[LiveTrial]:
    """Its records are named 1 to `records`, and have those ids. There are kits for them, and for so many more."""
    settings = {"TRIALDRAW_SECRET_KEY": secrets.token_urlsafe(50), "TRIALDRAW_JOB_LEASE_SECONDS": "4"}
    with ExitStack() as services:
        postgresql = redis = None
        if database == "postgresql":
            postgresql, redis = services.enter_context(PostgreSQL()), services.enter_context(Redis())
            settings |= {"TRIALDRAW_DATABASE_URL": postgresql.url, "TRIALDRAW_REDIS_URL": redis.url}
        store = Store(folder / "data", **settings)
        yield LiveTrial(
            store, _set_up(store, folder, records, for_batches, is_factorial, has_visits), postgresql, redis
        )


def _set_up(store: Store, folder: Path, records: int, for_batches: int, is_factorial: bool, has_visits: bool) -> str:
    def question(name: str, codes: tuple[str, ...]) -> FieldSpec:
        return FieldSpec(name, "baseline", type="radio", choices_or_formula=" | ".join(f"{c}, {c}" for c in codes))

    fields = [FieldSpec("record_id", "baseline"), *(question(name, LEVELS) for name in _FACTORS), question("arm", ARMS)]
    (folder / "dictionary.csv").write_text(write_dictionary([*fields, question(FURTHER, ARMS)]))
    project = _PROJECT.replace("kits = true", _VISITS) if has_visits else _PROJECT
    (folder / "project.toml").write_text(project + _FURTHER if is_factorial else project)
    (folder / "records.csv").write_bytes(records_file(1, records, SITES))
    needed = dict.fromkeys(SITES, records // len(SITES) * (1 + REFILL_KITS * has_visits)) | {BATCH_SITE: for_batches}
    kits = {site: count * 6 // 10 + 20 for site, count in needed.items()}
    commands = [
        ["migrate"],
        ["import_project", str(folder / "project.toml")],
        *(["add_member", SLUG, role, "--role", role] for role in ("designer", "statistician", "site_staff")),
        ["add_member", SLUG, "data_manager", "--role", "data_manager", "--site", BATCH_SITE],
        ["set_status", SLUG, "live", "--by", "designer", "--approved-by", "statistician", "--reason", "Ready"],
        ["import_records", SLUG, str(folder / "records.csv")],
        ["kits", SLUG, "generate", *(f"{arm}={sum(kits.values())}" for arm in ARMS)],
        *(["kits", SLUG, "send", site, *(f"{arm}={count}" for arm in ARMS)] for site, count in kits.items()),
        ["shell", "--command", _SET_PASSWORDS],
        ["add_member", SLUG, "site_staff", "--role", "site_staff", "--token"],
    ]
    return store.run_all(*commands)[-1].split()[-1]
