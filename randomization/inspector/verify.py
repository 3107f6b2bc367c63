"""Checks the Trialdraw archive in whose folder it lies. Needs Python 3.9 or later, and nothing else.

    python verify.py [--head HASH]

It checks that
- each file has its checksum, and each audit entry its hash, which covers all the entries before it;
- each sealed value that the archive gives has its hash, and none is left out unless it is an identifier;
- each acceptance report has the SHA-256 that the trail recorded;
- each secret is the one whose SHA-256 the trail recorded before it was used;
- each arm is the one sealed in the trail at the time, and is what the design, the earlier participants and the secret
  give: worked out again for minimization and simple randomization, or looked up in the sealed list or cluster draw;
- in a stepped wedge, each arm, step, period and exposure follows from the sealed steps and dates, and the time;
- each arm was among those that the trail says were available, and no arm without a rule was left out;
- whoever named another participant in the field `same_arm_as` has that one's arm, and was at the same site;
- an imported allocation that took a place in a list has that place's arm, and the place was not given again;
- amendments, new chances, manual allocations and unblinded roles had a second person's approval, and a manual arm was
  allowed;
- no arm was drawn in a pause, past a target or after the lock, and the codes were released only after it;
- each kit given was of the participant's arm, or their period's treatment, and of their site; and, unless it was
  entered by hand, had the shelf life that its visit needs and was the secret's pick;
- no visit was dispensed twice, after a withdrawal or the lock, or while treatment was stopped;
- records.csv, allocations.csv and kits.csv, and the arms in the other tables, say what the trail says.

A trial can have several randomizations, each with its own design, secret and files. Those of `main` have the plain
names; those of one named heparin are heparin-allocations.csv, heparin-proof.json and so on. Each is checked alike.
Those made together must all have been made at once, unless the trail says that the participant was left out. A later
one must come after the earlier, whose true arm and time it read.

An identifier that was not sealed is null in its entry's `data`. Such an entry cannot be hashed again, so a later entry
covers it as it stands here. A hash from between the two cannot be checked with the archive, but only on the server.

It does not work out a visit's longer formulas, rules of eligibility or availability, calculated fields or fake
allocations, generate a list again from its seeds, or score clusters again. The test runs before the trial went live are
covered by the hashes alone. In audit.csv the hashes cover `data`, but not `description`, which only puts it in words.
README.txt, project.toml, dictionary.csv and the other columns of diagnostics.csv and clusters.csv have only their
checksums, which whoever alters them can write again. For what an arm's code stands for, read the design in the trail.
"""

from __future__ import annotations

import argparse
import csv
import hashlib
import hmac
import json
import math
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterator
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any
from unicodedata import normalize
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

Json = dict[str, Any]
SITE = "redcap_data_access_group"
NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
MAIN = "main"
SHARED_FILES = ("README.txt", "project.toml", "dictionary.csv", "records.csv", "audit.csv")
FILES_OF_A_RANDOMIZATION = ("proof.json", "allocations.csv", "diagnostics.csv", "kits.csv", "clusters.csv")
FOLLOWED_BEFORE_GOING_LIVE = (
    *("configured", "design_frozen", "design_withdrawn"),
    *("acceptance_reported", "proposed", "approved", "run_opened"),
)
RECORD_KINDS = ("record_added", "record_changed")
FOLLOWED_BY_EVERY_RANDOMIZATION = ("run_opened", *RECORD_KINDS)
# Columns of allocations.csv: those that an allocation's entry covers, those under its seal, and all but the fields'.
AS_ENTERED = ("record", "number", "source", "site", "randomized_by", "randomized_at")
AS_SEALED = ("allocation", "fake_allocation", "diagnostics")
AS_IT_STANDS = ("status", "status_reason", "code_broken_at", "consent_withdrawn", "kit")
OWN_COLUMNS = (*AS_ENTERED, *AS_SEALED, *AS_IT_STANDS, "available_arms", "same_arm_as", "list_id")
FILLED_FIELDS = ("field", "fake_field", "diagnostic_field", "time_field", "number_field", "kit_field", "status_field")
WRONG_ARM = "The arm of {} is not what the design, the earlier participants and the secret give."
DAMAGE = (LookupError, ValueError, TypeError, AttributeError, ArithmeticError, StopIteration, csv.Error)


class MismatchError(Exception):
    pass


def need(condition: object, otherwise: str) -> None:
    if not condition:
        raise MismatchError(otherwise)


def compact(value: object) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"))


def level(value: str, numeric: bool) -> object:
    return Decimal(value) if numeric and NUMBER.fullmatch(value) else value


def has_availability(design: Json) -> bool:
    return any("available_if" in arm for mode in design.get("modes", []) for arm in mode["arms"])


def site_key(name: str) -> str:
    return " ".join(normalize("NFC", re.sub("[\u200b\u2060\ufeff]", "", name)).casefold().split())


def rows_of(path: Path, columns: int | None = None) -> Iterator[dict[str, str]]:
    """All the columns, or the first so many."""

    def unguarded(cell: str) -> str:
        bare = cell.lstrip("'")
        is_guarded = cell != bare and bare[:1] in list("=+-@\t\r\n") and not NUMBER.fullmatch(bare)
        return cell[1:] if is_guarded else cell

    with path.open(encoding="utf-8", newline="") as file:
        lines = csv.reader(file, strict=True)
        header = next(lines, [])
        names = header[:columns]
        need(len(set(names)) == len(names), f"{path.name} has a column twice.")
        for cells in filter(None, lines):
            need(len(cells) == len(header), f"Line {lines.line_num} of {path.name} does not fit its header.")
            yield dict(zip(names, map(unguarded, cells)))


def table_of(path: Path, columns: int | None = None) -> dict[str, dict[str, str]]:
    """By the first cell. Of two rows with one name, a reader might believe the one that was not checked."""
    table: dict[str, dict[str, str]] = {}
    for row in rows_of(path, columns):
        name = next(iter(row.values()))
        need(table.setdefault(name, row) is row, f"{path.name} has {name} twice.")
    return table


class RecordsAsRead:
    """Records' values, with the earlier arms and times that one randomization's design reads."""

    def __init__(self, owner: Randomization) -> None:
        self.owner = owner

    def __getitem__(self, name: str) -> Json:
        return {**self.owner.trial.records[name], **self.owner.read_of_earlier(name)}


class Method:
    """A way to allocate. An amendment can change the method, so each one follows the whole trail: after its owner has
    checked an entry, every method's `on_<kind>` gets it. Only the method in force is asked `gives` and `allows`."""

    def __init__(self, owner: Randomization) -> None:
        self.owner, self.records = owner, RecordsAsRead(owner)

    def gives(self, arm: str, name: str, number: int) -> bool:
        """Whether the record `name` had to get this arm, as its owner's allocation `number`."""
        raise NotImplementedError

    def allows(self, arm: str, values: Json) -> bool:
        """Whether a manual allocation may give this arm to a record with these values."""
        return not self.owner.design["modes"] or any(each["code"] == arm for each in self.mode(values)["arms"])

    def cells_of(self, row: Json) -> Json:
        """What its own columns of allocations.csv must hold, once the whole trail is followed."""
        return {}

    def levels(self, names: list[str], values: Json) -> tuple[object, ...]:
        return tuple(level(values.get(name, ""), self.owner.design["fields"][name]["numeric"]) for name in names)

    def offered(self, name: str) -> Json:
        """The record's mode, with only the arms that were available to it."""
        mode = self.mode(self.records[name])
        return {**mode, "arms": [arm for arm in mode["arms"] if arm["code"] in self.owner.available[name]]}

    def mode(self, values: Json) -> Any:
        field, modes = self.owner.design["mode_field"], self.owner.design["modes"]
        names = [field] if field else []
        return next(mode for mode in modes if self.levels(names, values) == self.levels(names, {field: mode["value"]}))


class Simple(Method):
    def __init__(self, owner: Randomization) -> None:
        super().__init__(owner)
        self.premises: object = None
        self.table_strata: list[str] = []
        self.chances: dict[tuple[object, ...], Json] = {}

    def on_design_frozen(self, entry: Json, data: Json) -> None:
        design = data["design"]
        arms = {it["code"]: (it["ratio"], it.get("available_if")) for mode in design["modes"] for it in mode["arms"]}
        premises = design["method"], set(design["strata"]), arms
        if premises != self.premises:
            self.premises, self.table_strata, self.chances = premises, [], {}

    def on_chances_set(self, entry: Json, data: Json) -> None:
        self.owner.trial.use_approval("new_chances", entry)
        table = self.owner.unseal("chances", "chance_tables", data["table"], data["seal"])
        self.table_strata = strata = table["strata"]
        self.chances = {self.levels(strata, dict(zip(strata, levels))): row for levels, row in table["rows"]}

    def gives(self, arm: str, name: str, number: int) -> bool:
        row, arms = self.chances.get(self.levels(self.table_strata, self.records[name])), self.offered(name)["arms"]
        weights = [Fraction(row[each["code"]] if row else each["ratio"]) for each in arms]
        point = Fraction(self.owner.uniform("simple", number)) * sum(weights)
        return bool(arm == next(each["code"] for at, each in enumerate(arms) if point < sum(weights[: at + 1])))


class Minimization(Method):
    """It ranks contenders. A contender is an arm's code, or a virtual arm: (mode, code, copy)."""

    def __init__(self, owner: Randomization) -> None:
        super().__init__(owner)
        self.design: Json = {}  # Empty while another method is in force.
        self.counts_from, self.counts = 1, Counter[object]()
        self.chosen: dict[str, object] = {}
        self.values_then, self.values_now = dict[str, Json](), dict[str, Json]()

    def on_run_opened(self, entry: Json, data: Json) -> None:
        self.counts_from = 1  # A restart made in a test run is over.

    def on_design_frozen(self, entry: Json, data: Json) -> None:
        if data["counts_from"] != self.counts_from:
            self.counts_from, self.values_then, self.values_now = data["counts_from"], {}, {}
        earlier = [(self.design["mode_field"], self.contenders(mode)) for mode in self.design.get("modes", [])]
        if has_availability(self.design) and not has_availability(data["design"]):
            earlier = []  # Virtual arms that were counted set by set are not pooled.
        self.design, self.counts = data["design"] if self.owner.method is self else {}, Counter()
        later = [(self.design["mode_field"], self.contenders(mode)) for mode in self.design.get("modes", [])]
        # A participant keeps a virtual arm only if its mode is unchanged, and otherwise counts under the real arm.
        kept = {each for mode in later if mode in earlier for each, _ in mode[1]}
        self.chosen = {name: contender for name, contender in self.chosen.items() if contender in kept}
        for name in self.values_then:
            self.count(name, 1)

    def on_randomized(self, entry: Json, data: Json) -> None:
        name = entry["record"]
        if data.get("same_arm_as") in self.chosen and data["source"] != "imported":
            self.chosen[name] = self.chosen[data["same_arm_as"]]
        self.values_then[name] = self.values_now[name] = self.records[name]
        self.count(name, 1)

    def on_record_changed(self, entry: Json, data: Json) -> None:
        if (name := entry["record"]) in self.values_now:
            self.count(name, -1)
            self.values_now[name] = self.records[name]
            self.count(name, 1)

    on_record_added = on_record_changed

    def contenders(self, mode: Json) -> list[tuple[Any, int]]:
        if not self.design["preserve_ratio"]:
            return [(arm["code"], arm["ratio"]) for arm in mode["arms"]]
        unit = math.gcd(*(arm["ratio"] for arm in mode["arms"]))
        return [((mode["value"], a["code"], copy), 1) for a in mode["arms"] for copy in range(a["ratio"] // unit)]

    def its_set(self, name: str) -> object:
        """Where arms have rules, the set of those available is a further stratum."""
        return frozenset(self.owner.available[name]) if has_availability(self.design) else None

    def stratum(self, name: str, values: Json) -> object:
        return self.levels(self.design["strata"], values), self.its_set(name)

    def initial_group(self, name: str, values: Json) -> object:
        scope = {"stratum": "strata", "fields": "initial_count_fields"}.get(self.design["initial_count"])
        levels = self.levels(self.design[scope] if scope and self.design["initial_random"] else [], values)
        return levels, self.its_set(name) if scope == "strata" else None

    def count(self, name: str, step: int) -> None:
        if self.design:
            values = (self.values_now if self.design["earlier_values"] == "current" else self.values_then)[name]
            values = {**values, **self.owner.read_of_earlier(name)}
            stratum, chosen = self.stratum(name, values), self.chosen.get(name, self.owner.arms[name])
            self.counts[self.initial_group(name, values)] += step
            for variable in {variable for mode in self.design["modes"] for variable in mode["variables"]}:
                self.counts[stratum, variable, self.levels([variable], values), chosen] += step

    def gives(self, arm: str, name: str, number: int) -> bool:
        design, values, uniform = self.design, self.records[name], self.owner.uniform
        mode = self.offered(name)
        contenders, stratum = self.contenders(mode), self.stratum(name, values)
        common = math.lcm(*(ratio for _, ratio in contenders))
        totals = [0] * len(contenders)
        for position, variable in enumerate(mode["variables"]):
            weight = mode["weights"][position] if mode["weights"] else 1
            like = (stratum, variable, self.levels([variable], values))
            scaled = [self.counts[(*like, each)] * (common // ratio) for each, ratio in contenders]
            for at, (_, ratio) in enumerate(contenders):
                after = [*scaled[:at], scaled[at] + common // ratio, *scaled[at + 1 :]]
                totals[at] += weight * (max(after) - min(after) if design["measure"] == "range" else scaled[at])
        ranked = sorted(range(len(contenders)), key=lambda at: (totals[at], uniform("tie", number, at)))
        factor, passed = design["random_factor"], 0
        most = {"": 0, "S": 1, "R": 1, "C": len(contenders) - 1}[factor]
        while passed < most and uniform("factor", number, passed) * 100 < (design["random_percent"] or 0):
            passed += 1
        chosen = contenders[ranked[passed]][0]
        if self.counts[self.initial_group(name, values)] < design["initial_random"] or (factor == "R" and passed):
            urn = [each for each, ratio in contenders for _ in range(ratio)]
            chosen = urn[int(uniform("pick", number) * len(urn))]
        self.chosen[name] = chosen
        return arm == (chosen if isinstance(chosen, str) else chosen[1])


class Lists(Method):
    def __init__(self, owner: Randomization) -> None:
        super().__init__(owner)
        self.catalog: Json = {}
        self.open_lists, self.used = set[int](), Counter[str]()
        self.places: dict[str, list[list[Any]]] = {}
        self.pages: dict[str, list[list[Any]]] = {}
        self.released: set[tuple[str, int]] = set()

    def on_list_activated(self, entry: Json, data: Json) -> None:
        owner = self.owner
        self.catalog = owner.unseal("catalog", "catalogs", data["version"], data["seal"])
        self.open_lists = set(self.catalog["opened"])
        for each in self.catalog["lists"]:
            # A page that an earlier version had may have been sealed under an earlier secret.
            for seal in set(each["pages"]) - self.pages.keys():
                self.pages[seal] = [place[:3] for place in owner.unseal("page", "pages", seal, seal)]
            key = each["key"]
            self.places[key] = [place for seal in each["pages"] for place in self.pages[seal]]
            for position, number in each.get("imported", []):
                name, (place_id, arm, _) = owner.imported[number], self.places[key][position - 1]
                # Release 0.2.0 stored a table's number as the arm, if that was what the file held.
                fits = owner.arms[name] in (arm, place_id)
                need(fits, f"The imported arm of {name} is not that of the place that it took.")
                # An allocation that was stored before its list could not be given the place's id.
                has_id = data["change"] == "the same lists after an import"
                owner.cells[name].setdefault("list_id", place_id if has_id else "")
                self.used[key] = max(self.used[key], position)

    def on_superblock_released(self, entry: Json, data: Json) -> None:
        self.released.add((data["key"], data["superblock"]))

    def on_lists_switched(self, entry: Json, data: Json) -> None:
        for at, each in enumerate(self.catalog["lists"]):
            if all(each[key] == name for key, name in data["which"].items()):
                (self.open_lists.add if data["open"] else self.open_lists.discard)(at)

    def on_randomized(self, entry: Json, data: Json) -> None:
        """A manual allocation has diagnostics only if it re-enters one that a list gave and a restore lost."""
        name, row = entry["record"], self.owner.table[entry["record"]]
        if data["source"] == "manual" and row["diagnostics"] and "same_arm_as" not in data:
            need(self.gives(row["allocation"], name, int(row["number"])), WRONG_ARM.format(name))

    def gives(self, arm: str, name: str, number: int) -> bool:
        numeric, values = self.catalog["factors"], self.records[name]
        fitting = [
            each
            for each in (self.catalog["lists"][at] for at in sorted(self.open_lists))
            if self.used[each["key"]] < each["length"]
            and all(level(values[key], numeric[key]) == level(at, numeric[key]) for key, at in each["factors"].items())
        ]
        key = min(fitting, key=lambda each: each["order"])["key"]
        self.owner.cells[name]["list_id"], listed_arm, superblock = self.places[key][self.used[key]]
        if self.owner.design.get("hold_superblocks") and self.used[key]:
            is_free = superblock == self.places[key][self.used[key] - 1][2] or (key, superblock) in self.released
            need(is_free, f"{name} was randomized in a superblock that had not been released.")
        self.used[key] += 1
        return bool(arm == listed_arm)

    def allows(self, arm: str, values: Json) -> bool:
        if self.owner.design["modes"] or not self.catalog:
            return super().allows(arm, values)
        return any(arm in each["arms"] for each in self.catalog["lists"])


class Clusters(Method):
    """In a wedge a site is on the second arm, the control, until the period that has its step's number begins."""

    def __init__(self, owner: Randomization) -> None:
        super().__init__(owner)
        self.titles: list[str] = []
        self.places: dict[str, int] = {}  # Each site's arm or step, from 0.
        self.is_wedge, self.starts = False, dict[str, list[str]]()

    def on_clusters_drawn(self, entry: Json, data: Json) -> None:
        content = self.owner.unseal("clusters", "cluster_draws", data["block"], data["seal"])
        drawn, design = content["allocation"], content["allocation"]["problem"].get("design", {})
        steps = [f"step {step + 1}" for step in range(design.get("wedge") or 0)]
        names = steps or [name for name, _ in design.get("arms", [])] or ["intervention", "control"]
        labels = {0: [0, 1], 1: [1, 0]}.get(drawn["intervention_code"]) or drawn.get("labels") or range(len(names))
        self.titles, self.is_wedge = content["arms"] or [""] * len(names), bool(steps)
        for cluster, code in zip(drawn["problem"]["block"]["clusters"], drawn["codes"]):
            self.places[site_key(cluster["id"])] = labels[code]
            cells = {"cluster": cluster["id"], "block": data["block"], "code": code, "arm": names[labels[code]]}
            self.owner.clusters[cluster["id"]] = {column: str(cell) for column, cell in cells.items()}

    def on_steps_dated(self, entry: Json, data: Json) -> None:
        self.starts = self.owner.unseal("steps", "step_dates", data["number"], data["seal"])["starts"]

    def period(self, site: str, moment: str) -> int:
        return sum(start <= moment for start in self.starts[site])

    def title_at(self, values: Json) -> str | None:
        """That of the arm that the record's site was on, if it had one."""
        site = site_key(values.get(SITE, ""))
        if site not in (self.starts if self.is_wedge else self.places):
            return None
        place = self.places[site]
        return self.titles[self.period(site, self.owner.moment) <= place if self.is_wedge else place]

    def gives(self, arm: str, name: str, number: int) -> bool:
        return self.title_at(self.records[name]) is not None and self.allows(arm, self.records[name])

    def allows(self, arm: str, values: Json) -> bool:
        title = self.title_at(values)
        return super().allows(arm, values) if title is None else is_title_of(title, arm)

    def cells_of(self, row: Json) -> Json:
        if not (self.is_wedge and self.titles[0]):
            return {}
        site = site_key(row["site"])
        return {
            "step": str(self.places[site] + 1) if site in self.places else "",
            "period": str(self.period(site, row["randomized_at"])) if site in self.starts else "",
            "exposure": str(int(is_title_of(self.titles[0], row["allocation"]))),
        }


def is_title_of(title: str, arm: str) -> bool:
    return title == arm or title.endswith(f" ({arm})")


METHODS = {"minimization": Minimization, "list": Lists, "cluster": Clusters, "simple": Simple}


class Kits:
    """Follows one randomization's kits. A visit has its name here, except the randomization's own, which has ""."""

    def __init__(self, owner: Randomization) -> None:
        self.owner, self.trial = owner, owner.trial
        self.table: dict[str, Json] = {}
        self.ranks: dict[str, int] = {}
        self.stock: defaultdict[tuple[str, str, str], set[str]] = defaultdict(set)
        self.held: defaultdict[str, dict[str, set[str]]] = defaultdict(dict)
        """By record and visit."""
        self.margins: dict[tuple[str, str], tuple[str, int]] = {}
        """By record and visit: which of the design's it followed, and the days that its kits needed to have left."""
        self.sequences: dict[str, list[str]] = {}
        self.had, self.owed, self.stopped, self.first_secret = Counter[str](), set[str](), set[str](), b""

    def on_secret_created(self, entry: Json, data: Json) -> None:
        self.first_secret = self.first_secret or self.owner.secret

    def on_design_frozen(self, entry: Json, data: Json) -> None:
        arms = [arm for mode in data["design"]["modes"] for arm in mode["arms"] if arm.get("periods")]
        self.sequences.update({arm["code"]: [each.strip() for each in arm["periods"].split(",")] for arm in arms})

    def on_treatment_stopped(self, entry: Json, data: Json) -> None:
        (self.stopped.add if data["stopped"] else self.stopped.discard)(entry["record"])

    def on_kits_moved(self, entry: Json, data: Json) -> None:
        move = self.owner.unseal("kits", "kit_moves", data["move"], data["seal"])
        for number, arm, lot, expires, *kit_type in move.get("added", []):
            kit = {"kit": number, "arm": arm, "lot": lot, "expires": expires, "type": "".join(kit_type)}
            self.table[number] = {**kit, "site": "", "record": "", "state": "depot"}
        # Destroying a kit leaves its state as it was.
        for number in move.get("kits", []) if move.get("state") else []:
            self.place(number, move["state"], move["site"])

    def on_dispensed(self, entry: Json, data: Json) -> None:
        name, visit, design = entry["record"], data["visit"], self.owner.design
        need(visit not in self.held[name], f"A visit of {name} was dispensed twice.")
        at = [each["name"] for each in design["visits"]].index(data["follows"])
        planned, margin = design["visits"][at], max(design["visits"][at]["min_days_left"], 1)
        is_its_name = visit.startswith("unscheduled") or visit == (data["follows"] if at else "")
        is_as_planned = is_its_name and (data["period"], data["min_days_left"]) == (planned["period"], margin)
        need(is_as_planned and len(data["kits"]) == data["count"], f"The visit of {name} is not the design's.")
        for key, value in data["inputs"].items():
            need(value == self.trial.records[name].get(key, ""), f"{name} got kits for a {key} that they did not have.")
        arm = self.owner.arms[name]
        treatment = dict(enumerate(self.sequences.get(arm, []), 1)).get(data["period"], arm)
        shelf = (data["site"], treatment, data["type"])
        if data["drawn"]:
            for key, given in (("kits", str(data["count"])), ("type", data["type"])):
                due = self.plain_value(planned[key], data["inputs"]) if data["count"] or key == "kits" else None
                need(due is None or level(due, True) == level(given, True), f"{name} was due another number or type.")
            need(
                self.by_rank(name, shelf, data, data["count"]) == data["kits"],
                f"The secret picks other kits for {name}.",
            )
        self.held[name][visit], self.margins[name, visit] = set(), (data["follows"], margin)
        self.hand_over(entry, data, visit, data["kits"], shelf)

    def on_kit_given(self, entry: Json, data: Json) -> None:
        """A replacement, or the one kit of a design without visits."""
        name, old = entry["record"], data["replaces"]
        visit = next((each for each, kits in self.held[name].items() if old in kits), None)
        need(visit is not None if old else "" not in self.held[name], f"{name} did not hold the kit that was replaced.")
        visit, like = visit or "", self.table[old] if old else {"arm": self.owner.arms[name], "type": ""}
        shelf = (data["site"], like["arm"], like["type"])
        need(self.table[data["kit"]]["arm"] == like["arm"], f"The kit of {name} is of another arm.")
        if data["drawn"] and (name, visit) in self.margins:
            follows, margin = self.margins[name, visit]
            now = [max(each["min_days_left"], 1) for each in self.owner.design["visits"] if each["name"] == follows]
            need(data["min_days_left"] == (now or [margin])[0], f"The kit of {name} had too short a shelf life.")
            need(self.by_rank(name, shelf, data, 1) == [data["kit"]], f"The secret picks another kit for {name}.")
        elif data["drawn"]:
            for first in self.owner.design.get("visits", [])[:1]:
                margin = max(first["min_days_left"], 1)
                need(data.get("min_days_left") == margin, f"The kit of {name} had too short a shelf life.")
            usable = sorted(self.usable(shelf, data))
            chance = self.owner.uniform("kit", int(self.owner.table[name]["number"]), self.had[name])
            picked = usable[int(chance * len(usable)) :][:1]
            need(picked == [data["kit"]], f"The secret picks another kit for {name}.")
        if old:
            self.place(old, "replaced")
        self.held[name].setdefault(visit, set()).discard(old)
        self.hand_over(entry, data, visit, [data["kit"]], shelf)

    def plain_value(self, expression: str, inputs: Json) -> str | None:
        """That of a constant, or of one field alone. None for anything more."""
        if found := re.fullmatch(r"""([0-9.]*)|"([^"]*)"|'([^']*)'""", expression):
            return "".join(found.groups(""))
        if found := re.fullmatch(r"(?:\[\w+\])?\[(\w+)\]", expression):
            return next(
                (value for key, value in inputs.items() if key.split(".")[-1] == found[1] and len(inputs) == 1), None
            )
        return None

    def usable(self, shelf: tuple[str, str, str], data: Json) -> list[str]:
        """An entry that states no margin is of release 0.2.0, or its site had no kit that expired that day."""
        earliest = (date.fromisoformat(data["day"]) + timedelta(data.get("min_days_left", 0))).isoformat()
        return [each for each in self.stock[shelf] if (self.table[each]["expires"] or "9") >= earliest]

    def by_rank(self, name: str, shelf: tuple[str, str, str], data: Json, count: int) -> list[str]:
        """The first secret gives each kit a rank. A visit takes the next kits from a drawn rank, going round."""
        start = self.owner.uniform("dispensing", int(self.owner.table[name]["number"]), self.had[name]) * 2**53
        usable = self.usable(shelf, data)
        for kit in set(usable) - self.ranks.keys():
            digest = hmac.digest(self.first_secret, f"trialdraw/draw/1\nkit rank {kit}\n0\n0".encode(), "sha256")
            self.ranks[kit] = int.from_bytes(digest[:8], "big") >> 11
        return sorted(sorted(usable, key=lambda kit: (self.ranks[kit] < start, self.ranks[kit]))[:count])

    def hand_over(self, entry: Json, data: Json, visit: str, kits: list[str], shelf: tuple[str, str, str]) -> None:
        name = entry["record"]
        need(self.trial.status != "locked", f"{name} was given a kit after the lock.")
        need(data["site"] == self.trial.records[name].get(SITE), f"The kit of {name} was at another site.")
        if data["drawn"]:
            days = (date.fromisoformat(data["day"]) - date.fromisoformat(entry["at"][:10])).days
            need(abs(days) <= 1, f"The kit of {name} was checked for expiry on another day.")
            # Release 0.2.0 did replace the kit of somebody who had withdrawn.
            has_withdrawn = self.trial.withdrawn.get(name) and self.owner.design.get("visits")
            need(not has_withdrawn and name not in self.stopped, f"{name} was given a kit after their treatment ended.")
        for number in kits:
            kit = self.table[number]
            need((kit["site"], kit["arm"], kit["type"]) == shelf, f"The kit of {name} is of another site, arm or type.")
            need(kit["state"] == ("in_stock" if data["drawn"] else "held"), f"The kit of {name} was not free.")
            self.place(number, "given")
            kit["record"] = name
            self.held[name][visit].add(number)
            self.had[name] += 1
        self.owner.cells[name]["kit"] = self.as_text(name, "")
        self.owed.discard(name)

    def place(self, number: str, state: str, site: str = "") -> None:
        kit = self.table[number]
        self.stock[kit["site"], kit["arm"], kit["type"]].discard(number)
        kit.update(state=state, site=site or kit["site"])
        if state == "in_stock":
            self.stock[kit["site"], kit["arm"], kit["type"]].add(number)

    def as_text(self, name: str, visit: str) -> str:
        return ", ".join(sorted(self.held[name].get(visit, ())))


class Trial:
    """What the live run's randomizations share: its status, approvals, set-up and records."""

    def __init__(self, folder: Path, checksummed: set[str]) -> None:
        self.folder, self.checksummed = folder, checksummed
        self.status, self.approved = "development", ("", "")
        self.live_run, self.released = "", False
        self.set_up: Json = {}
        self.proposers: dict[int, str] = {}
        self.records: dict[str, Json] = {}
        self.withdrawn: dict[str, bool] = {}
        self.records_consent = False  # Release 0.2.0 recorded only erasures, and exported no column for them.
        self.randomizations = {MAIN: Randomization(self, MAIN)}

    def replay(self, entry: Json, data: Json) -> None:
        """Hands the entry to `on_<kind>`: here, then in the randomization that it names, then in that one's methods."""
        kind = entry["kind"]
        need(not self.live_run or kind != "run_opened", "A live trial was started again.")
        if entry["run"] == self.live_run or (not self.live_run and kind in FOLLOWED_BEFORE_GOING_LIVE):
            followers: list[object] = [self]
            for each in self.concerned(kind, data.get("randomization", MAIN)):
                followers += [each, each.kits, *each.methods.values()]
            for follower in followers:
                getattr(follower, f"on_{kind}", lambda *_: None)(entry, data)
        # Blinded roles are approved too, and such an approval must not be left over for an unblinded one.
        if self.approved[0] == "grant" and kind != "approved":
            self.approved = ("", "")

    def concerned(self, kind: str, name: str) -> list[Randomization]:
        if name not in self.randomizations:
            need(re.fullmatch("[a-z][a-z0-9_]*", name), "It names a randomization that cannot exist.")
            self.randomizations[name] = Randomization(self, name)
        everybody = kind in FOLLOWED_BY_EVERY_RANDOMIZATION
        return list(self.randomizations.values()) if everybody else [self.randomizations[name]]

    def use_approval(self, kind: str, entry: Json) -> None:
        need(self.approved == (kind, entry["record"]), "It had no approval.")
        self.approved = ("", "")

    def on_configured(self, entry: Json, data: Json) -> None:
        for subject, (old, new) in data["changes"].items():
            self.set_up[subject] = new
            if new and self.status != "development" and subject.startswith(("role pharmacist ", "role statistician ")):
                before, after = old["sites"] if old else None, new["sites"]
                if before != "all" and (before is None or after == "all" or set(after) - set(before)):
                    self.use_approval("grant", entry)

    def on_acceptance_reported(self, entry: Json, data: Json) -> None:
        file = self.folder / f"acceptance-report-{data['report']:d}.json"
        need(hashlib.sha256(file.read_bytes()).hexdigest() == data["sha256"], f"{file.name} is not the one recorded.")

    def on_proposed(self, entry: Json, data: Json) -> None:
        self.proposers[data["number"]] = entry["actor"]

    def on_approved(self, entry: Json, data: Json) -> None:
        need(self.proposers[data["number"]] != entry["actor"], "The approval is not by a second person.")
        self.approved = (data["kind"], entry["record"])

    def on_run_opened(self, entry: Json, data: Json) -> None:
        if data["kind"] == "live":
            self.use_approval("go_live", entry)
            self.status, self.live_run = "live", entry["run"]

    def on_status_changed(self, entry: Json, data: Json) -> None:
        if self.status == "locked":
            self.use_approval("unlock", entry)
        need(not self.released, "The trial was unlocked after its codes were released.")
        self.status = data["to"]

    def on_codes_released(self, entry: Json, data: Json) -> None:
        need(self.status == "locked", "The codes were released before the lock.")
        self.released = True

    def on_consent_changed(self, entry: Json, data: Json) -> None:
        self.withdrawn[entry["record"]], self.records_consent = data["withdrawn"], True

    def on_identifiers_erased(self, entry: Json, data: Json) -> None:
        self.withdrawn[entry["record"]] = True

    def on_record_changed(self, entry: Json, data: Json) -> None:
        need(self.status != "locked" or data["source"] == "erasure", "A record was changed after the lock.")
        name = entry["record"]
        values = {**self.records.get(name, {}), **{key: new for key, (_, new) in data["values"].items()}}
        self.records[name] = {key: value for key, value in values.items() if value}

    on_record_added = on_record_changed

    @property
    def in_force(self) -> list[Randomization]:
        """Without any that was removed while testing, or never approved."""
        return [each for each in self.randomizations.values() if each.design]

    def compare_tables(self, is_identifier: Callable[[str], bool]) -> None:
        named = [each.filled_fields for each in self.in_force]
        inputs = [used for each in self.in_force for used in each.inputs.values()]
        keys = {key for each in (*named, *self.records.values(), *inputs) for key in each}
        identifiers = set(filter(is_identifier, keys))
        for each in self.in_force:
            each.compare_tables(identifiers)
        self.compare_records(identifiers)
        accounted_for = {each.prefix + name for each in self.in_force for name in FILES_OF_A_RANDOMIZATION}
        accounted_for |= {f"{each.prefix}proof.json" for each in self.randomizations.values() if each.secret}
        for name in sorted(self.checksummed - accounted_for):
            need(not name.endswith(FILES_OF_A_RANDOMIZATION), f"{name} is of no randomization that the trail has.")

    def compare_records(self, identifiers: set[str]) -> None:
        listed: dict[str, Json] = {}
        seen: set[tuple[str, str]] = set()
        for row in rows_of(self.folder / "records.csv"):
            name, site = row.pop(next(iter(row))), row.pop(SITE, "")
            place = [row.pop(f"redcap_{key}", "") for key in ("event_name", "repeat_instrument", "repeat_instance")]
            event = "#".join(place) if place[2] else place[0]
            need((name, event) not in seen, f"records.csv has a row of {name} twice.")
            seen.add((name, event))
            values = listed.setdefault(name, {SITE: site})
            need(values[SITE] == site, f"records.csv has another site for {name}.")
            values.update({f"{event}.{key}" if event else key: cell for key, cell in row.items() if cell})
        need(listed.keys() == self.records.keys(), "records.csv does not have the records that the trail has.")
        for name, values in listed.items():
            for each in self.in_force:
                for key, cell in each.filled_cells(name, values):
                    if key and key not in identifiers:
                        need(values.pop(key, "") == cell, f"records.csv has another {key} for {name}.")
            expected = {key: value for key, value in self.records[name].items() if key not in identifiers}
            need(comparable(values) == comparable(expected), f"records.csv differs for {name}.")


class Randomization:
    """One of the trial's, with its own design, secret, numbers, kits and files."""

    def __init__(self, trial: Trial, name: str) -> None:
        self.trial, self.name, self.prefix = trial, name, "" if name == MAIN else f"{name}-"
        self.methods = {name: method(self) for name, method in METHODS.items()}
        self.secret = b""
        self.design: Json = {}
        self.arms: dict[str, str] = {}
        self.inputs: dict[str, Json] = {}
        self.before: dict[str, dict[str, str]] = {}  # By record, the arms that it had in other randomizations.
        self.owed: dict[str, Json] = {}  # By record, the entry of a lead with which this one has to be made.
        self.available: dict[str, list[str]] = {}
        self.keeps_sets = False
        self.recruited: Counter[str | None] = Counter()
        self.cells: dict[str, Json] = defaultdict(dict)  # What the trail says of a record's row in allocations.csv.
        self.imported: dict[int, str] = {}
        self.clusters: Json = {}
        self.moment = ""  # Of the allocation that is being checked, to the second.
        self.kits = Kits(self)

    def file(self, name: str) -> Path:
        name = self.prefix + name
        need(name in self.trial.checksummed, f"SHA256SUMS has no checksum of {name}.")
        return self.trial.folder / name

    @cached_property
    def proof(self) -> Any:
        return json.loads(self.file("proof.json").read_bytes())

    @cached_property
    def table(self) -> dict[str, dict[str, str]]:
        return table_of(self.file("allocations.csv"))

    @property
    def method(self) -> Method:
        return self.methods[self.design["method"]]

    def uniform(self, purpose: str, number: int, index: int = 0) -> float:
        digest = hmac.digest(self.secret, f"trialdraw/draw/1\n{purpose}\n{number}\n{index}".encode(), "sha256")
        return (int.from_bytes(digest[:8], "big") >> 11) / 2**53

    def seal(self, text: str) -> str:
        return hmac.digest(self.secret, f"trialdraw/seal/1\n{text}".encode(), "sha256").hex()

    def unseal(self, kind: str, section: str, key: object, seal: str) -> Any:
        text = self.proof[section][str(key)]
        is_as_sealed = self.seal(f"{kind}\n{text}") == seal
        need(is_as_sealed, f'A "{kind}" text in {self.prefix}proof.json is not the one that was sealed.')
        return json.loads(text)

    def on_code_broken(self, entry: Json, data: Json) -> None:
        """A sealed sheet is recorded some time after it was opened."""
        cells, at = self.cells[entry["record"]], data["broken_at"][:19] + "Z"
        cells["code_broken_at"] = min(at, cells.get("code_broken_at", at))

    def on_secret_created(self, entry: Json, data: Json) -> None:
        self.secret = bytes.fromhex(self.proof["secrets"][str(data["number"])])
        need(hashlib.sha256(self.secret).hexdigest() == data["sha256"], "The secret is not the one recorded.")

    def on_design_frozen(self, entry: Json, data: Json) -> None:
        if self.trial.status != "development":
            self.trial.use_approval("amendment", entry)
        self.design, name = data["design"], data["design"]["method"]
        need(name in METHODS, f'This verifier does not know the method "{name}". It knows: {", ".join(METHODS)}.')

    def on_design_withdrawn(self, entry: Json, data: Json) -> None:
        need(self.trial.status == "development", "A live design was withdrawn.")
        self.design = {}

    def on_flagged_in_error(self, entry: Json, data: Json) -> None:
        reason = data["reason"] if data["in_error"] else ""
        self.cells[entry["record"]].update(status="in_error" if reason else "valid", status_reason=reason)
        self.recruit(entry["record"], -1 if data["in_error"] else 1)

    def recruit(self, name: str, step: int) -> None:
        self.recruited[None] += step
        self.recruited[self.table[name]["site"]] += step

    def on_randomized(self, entry: Json, data: Json) -> None:
        name, number, source = entry["record"], len(self.arms) + 1, data["source"]
        need(name in self.table, f"{self.prefix}allocations.csv has no row for {name}.")
        self.before[name] = {other: it.arms[name] for other, it in self.trial.randomizations.items() if name in it.arms}
        self.inputs[name] = data["inputs"]
        row, values = self.table[name], self.method.records[name]
        arm = row["allocation"]
        sealed = compact([number, name, arm, row["fake_allocation"], row["diagnostics"]])
        need(self.seal(sealed) == data["seal"], f"The arm of {name} is not the one that was sealed.")
        listed, self.moment = [row[key] for key in AS_ENTERED], row["randomized_at"]
        audited = [name, str(number), source, data["site"], entry["actor"], data["randomized_at"][:19] + "Z"]
        is_as_audited = listed == audited and name not in self.arms
        need(is_as_audited, f"The row of {name} in {self.prefix}allocations.csv is not this.")
        need(data["site"] == values.get(SITE, ""), f"{name} was not at that site.")
        for key, value in data["inputs"].items():
            need(value == values.get(key, ""), f"{name} was randomized on a {key} that the record did not hold.")
        self.check_available(name, arm, data)
        follows_its_lead = self.check_turn(name, data)
        leader = self.check_leader(name, arm, data)
        if source == "imported":
            self.imported[number] = name
        elif source == "manual":
            if not follows_its_lead:
                self.trial.use_approval("manual_allocation", entry)
            is_allowed = self.method.allows(arm, values)
            need(is_allowed, f"The manual arm of {name} is not one of its mode's, lists' or cluster's.")
        else:
            self.check_open(name, data["site"])
            need(leader or self.method.gives(arm, name, number), WRONG_ARM.format(name))
            if self.design["kits"]:
                self.kits.owed.add(name)
        self.arms[name] = arm
        self.recruit(name, 1)

    def read_of_earlier(self, name: str) -> Json:
        """An arm is the earlier one's own. A time is on the site's clock, so it is as the allocation kept it."""
        read, arms = {}, self.before.get(name, {})
        for key, source in self.design.get("earlier", {}).items():
            if source["randomization"] in arms:
                read[key] = (
                    self.inputs[name].get(key, "") if source["holds"] == "time" else arms[source["randomization"]]
                )
        return read

    @property
    def lead(self) -> Randomization:
        """The first of those that it is made together with, or else itself."""
        lead = self
        for _ in self.trial.randomizations:
            lead = self.trial.randomizations[lead.design.get("together_with") or lead.name]
        return lead

    def check_turn(self, name: str, data: Json) -> bool:
        """That it came after what it waits for, and with its lead. Returns whether it shares the lead's entry."""
        lead, others = self.lead, self.trial.randomizations
        after = lead.design.get("after")
        need(not after or after in self.before[name], f"{name} was randomized before they had been in {after}.")
        for key, source in self.design.get("earlier", {}).items():
            if source["holds"] == "time" and data["inputs"].get(key):
                utc = datetime.fromisoformat(others[source["randomization"]].table[name]["randomized_at"][:19])
                clocks = (f"{utc + timedelta(minutes=15 * quarters):%Y-%m-%d %H:%M:%S}" for quarters in range(-48, 57))
                need(any(data["inputs"][key] in each for each in clocks), f"The {key} of {name} is not the true time.")
        if data["source"] == "imported":
            return False
        if lead is self:
            for each in self.trial.in_force:
                if each is not self and each.lead is self and name not in each.arms:
                    each.owed[name] = data
            return False
        leads = self.owed.pop(name, {})
        is_with_lead = all(leads.get(key) == data[key] for key in ("source", "randomized_at"))
        is_added_by_hand = not leads and data["source"] == "manual" and name in lead.arms
        need(is_with_lead or is_added_by_hand, f"{name} was not randomized in {self.name} together with {lead.name}.")
        return is_with_lead

    def on_left_out(self, entry: Json, data: Json) -> None:
        is_due = self.owed.pop(entry["record"], None) and self.design["eligibility"]
        need(is_due, f"{entry['record']} cannot have been left out of {self.name}.")

    def check_leader(self, name: str, arm: str, data: Json) -> str:
        """The record whose arm this one took, if any. An imported pair may name each other, and the first took none."""
        records, leader = self.trial.records, str(data.get("same_arm_as", ""))
        named = records[name].get(self.design.get("same_arm_as", ""), "")
        is_first_of_a_pair = not leader and data["source"] == "imported"
        need(leader == named or is_first_of_a_pair, f"{name} did not take the arm of the one whom their record named.")
        if leader:
            need(self.arms.get(leader) == arm, f"The arm of {name} is not that of {leader}.")
            need(records[leader].get(SITE) == records[name].get(SITE), f"{name} and {leader} were at different sites.")
            self.cells[name]["same_arm_as"] = leader
        return leader

    def check_available(self, name: str, arm: str, data: Json) -> None:
        """Without rules, they are all the arms of the record's mode. An import may have no mode."""
        try:
            arms = self.method.mode(self.method.records[name])["arms"]
        except StopIteration:
            arms = []
        has_rules, codes = has_availability(self.design), [each["code"] for each in arms]
        need(has_rules == ("available_arms" in data), f"The available arms of {name} do not fit the design.")
        kept = self.available[name] = data.get("available_arms", codes)
        fitting = [each["code"] for each in arms if each["code"] in kept or "available_if" not in each]
        need(kept == fitting, f"The available arms of {name} do not fit the design.")
        need(arm in kept or arm not in codes, f"The arm of {name} was not available to them.")
        if has_rules and data["source"] not in ("imported", "manual"):
            need(len(kept) > 1, f"{name} was randomized with fewer than two arms available.")
        self.keeps_sets |= has_rules

    def check_open(self, name: str, site: str) -> None:
        need(self.trial.status == "live", f"{name} was randomized while the trial was {self.trial.status}.")
        for where, target in [(None, self.design["target"] or None), (site, self.design["site_targets"].get(site))]:
            need(target is None or self.recruited[where] < target, f"{name} was randomized past a target.")

    def on_data_cut(self, entry: Json, data: Json) -> None:
        self.unseal("cut", "data_cuts", data["cut"], data["seal"])

    def compare_tables(self, identifiers: set[str]) -> None:
        prefix = self.prefix
        need(self.table.keys() == self.arms.keys(), f"{prefix}allocations.csv has a row that the trail lacks.")
        need(not self.owed, f"Somebody lacks the randomization {self.name}, which is made together with another.")
        need(not self.kits.owed, "Somebody was randomized without a kit.")
        self.compare_allocations(identifiers)
        columns = self.design["field"], self.design["fake_field"] or "fake_allocation"
        rows = table_of(self.file("diagnostics.csv"), 4)
        listed = {name: [*map(row.get, columns)] for name, row in rows.items()}
        sealed = {name: [row["allocation"], row["fake_allocation"]] for name, row in self.table.items()}
        need(listed == sealed, f"{prefix}diagnostics.csv has other arms.")
        if self.clusters or (self.trial.folder / f"{prefix}clusters.csv").exists():
            need(table_of(self.file("clusters.csv"), 4) == self.clusters, f"{prefix}clusters.csv has other arms.")
        if self.kits.table or (self.trial.folder / f"{prefix}kits.csv").exists():
            need(table_of(self.file("kits.csv")) == self.kits.table, f"{prefix}kits.csv is not right.")

    def compare_allocations(self, identifiers: set[str]) -> None:
        """Every cell that `on_randomized` did not check: one that the trail does not account for must be blank."""
        filled = {key for each in self.trial.in_force for key in each.filled_fields}
        corrected = {
            key
            for name, inputs in self.inputs.items()
            for key, used in inputs.items()
            if used != self.trial.records[name].get(key, "") and key not in identifiers and key not in filled
        }
        fields = {key for inputs in self.inputs.values() for key in inputs}
        for name, inputs in self.inputs.items():
            row = self.table[name]
            expected = {"status": "valid", SITE: inputs.get(SITE, ""), **self.cells[name], **self.method.cells_of(row)}
            if self.trial.withdrawn.get(name) and (self.trial.records_consent or "consent_withdrawn" in row):
                expected["consent_withdrawn"] = "1"
            if self.keeps_sets or has_availability(self.design):
                expected["available_arms"] = "|".join(self.available[name])
            for column in {"kit", "list_id", SITE} - row.keys():  # A design may do without these.
                expected.pop(column, None)
            expected |= {f"{key}_now": self.trial.records[name].get(key, "") for key in corrected}
            for key, used in inputs.items():
                clashes = key in OWN_COLUMNS or (key.endswith("_now") and f"field_{key}" in row)
                column = key
                while clashes and column in fields:
                    column = f"field_{column}"
                if key != SITE:
                    expected[column] = used
            for column in sorted((row.keys() | expected.keys()) - {*AS_ENTERED, *AS_SEALED}):
                agrees = row.get(column, "") == expected.get(column, "")
                need(agrees, f"{self.prefix}allocations.csv has another {column} for {name}.")

    @property
    def filled_fields(self) -> list[str]:
        of_visits = [visit["kit_field"] for visit in self.design.get("visits", [])]
        return [self.design.get(key, "") for key in FILLED_FIELDS] + of_visits

    def filled_cells(self, name: str, listed: Json) -> Iterator[tuple[str, str]]:
        """What records.csv must have in each field that this randomization fills. `listed` is what it does have."""
        made = self.table.get(name, {})
        time = made.get("randomized_at", "")[:-1].replace("T", " ")
        day = listed.get(self.design["time_field"], "")
        if time and len(day) == len("YYYY-MM-DD") and day in self.days_at(listed[SITE], time):  # A date-only field.
            time = day
        cells = [*(made.get(key, "") for key in AS_SEALED), time, made.get("number", ""), made.get("kit", "")]
        later = [self.kits.as_text(name, visit["name"]) for visit in self.design.get("visits", [])]
        return zip(self.filled_fields, [*cells, "Randomized" if made else "", *later])

    def days_at(self, site: str, utc: str) -> set[str]:
        """The site's date at that time. Where Python has no time zones, as on Windows, the date in any zone."""
        moment, set_up = datetime.fromisoformat(f"{utc}+00:00"), self.trial.set_up
        zone = (set_up.get(f"site {site}") or {}).get("time_zone") or set_up["project"]["time_zone"]
        try:
            return {f"{moment.astimezone(ZoneInfo(zone)):%Y-%m-%d}"}
        except ZoneInfoNotFoundError:
            return {f"{moment + timedelta(hours=hours):%Y-%m-%d}" for hours in (-12, 0, 14)}

    def summary(self) -> str:
        sources = Counter(row["source"] for row in self.table.values())
        as_sealed, which = sources["manual"] + sources["imported"], f" ({self.name})" if self.prefix else ""
        drawn = len(self.arms) - as_sealed
        return f"Allocations{which}: {drawn:,} worked out again; {as_sealed:,} manual or imported, as sealed."


def comparable(values: Json) -> Json:
    """Without blanks and empty checkboxes."""
    return {key: value for key, value in values.items() if value and not ("___" in key and value == "0")}


def field_of(key: str, fields: Container[str]) -> str:
    """A checkbox's column is its field's name, three underscores and a code. Either may hold more of them."""
    column = key.rpartition(".")[2]
    names = [column, *(column[:at] for at in reversed(range(len(column))) if column.startswith("___", at))]
    return next((name for name in names if name in fields), "")


class Values:
    """Opens records' sealed values, and checks that the archive leaves out none but identifiers."""

    def __init__(self) -> None:
        self.marked_until: dict[str, float] = {}  # By field, the entry that lifted its mark as an identifier.
        self.last_left_out: dict[str, int] = {}

    def follow(self, sequence: int, entry: Json, data: Json) -> None:
        """Opens the values in `data`, and blanks those that are left out."""
        for subject, (_, new) in data["changes"].items() if entry["kind"] == "configured" else ():
            if subject.startswith("field ") and new:
                name = subject.removeprefix("field ")
                until = min(self.marked_until.get(name, 0), sequence)
                self.marked_until[name] = math.inf if new.get("identifier") else until
        given = {salted_hash(salt, value): value for salt, value in json.loads(entry.get("sealed_values") or "[]")}
        pairs = data["values"] if entry["kind"] in RECORD_KINDS else {}
        seals = {each["sealed"] for pair in pairs.values() for each in pair if isinstance(each, dict)}
        need(given.keys() <= seals, "One of its values is not the one that was sealed.")
        for key, pair in pairs.items():
            opened = [given.get(each["sealed"]) if isinstance(each, dict) else each for each in pair]
            if None in opened:
                self.last_left_out[key] = sequence
            pairs[key] = [each or "" for each in opened]

    def is_identifier(self, key: str, sequence: float = sys.maxsize) -> bool:
        """Whether its field was marked at that entry or any later one; by default, at the end."""
        return sequence < self.marked_until.get(field_of(key, self.marked_until), 0)

    def finish(self) -> None:
        for key, sequence in self.last_left_out.items():
            need(self.is_identifier(key, sequence), f"Audit entry {sequence} lacks its {key}, which is no identifier.")


class Links:
    """Follows the hashes. An entry whose identifiers were withheld breaks their proof, until a later one covers it."""

    def __init__(self, head: str) -> None:
        self.head, self.latest, self.withheld = head, "0" * 64, list[str]()
        self.uncovered = 0  # The latest such entry, unless it has been covered.
        self.witnessed = self.unproved = 0  # The entry that has the hash `head`, and what was uncovered there.

    def follow(self, sequence: int, entry: Json) -> None:
        covered = [int(entry["format"]), int(entry["chain"]), sequence, entry["at"], entry["actor"], entry["kind"]]
        text = "\n".join([self.latest, compact([*covered, int(entry["run"]), entry["record"]]), entry["data"]])
        found, self.latest = hashlib.sha256(text.encode()).hexdigest(), entry["hash"]
        is_withheld = found != self.latest and has_nulls(entry)
        is_linked = (is_withheld or found == self.latest) and str(sequence) == entry["sequence"]
        need(is_linked, "It has been altered, or an entry before it removed.")
        if is_withheld:
            self.withheld.append(found + self.latest)
            self.uncovered = sequence
        elif entry["kind"] == "identifiers_withheld" and self.is_covered_by(json.loads(entry["data"])):
            self.uncovered = 0
        if self.latest == self.head:
            self.witnessed, self.unproved = sequence, self.uncovered

    def is_covered_by(self, data: Json) -> bool:
        return bool(data["sha256"] == hashlib.sha256("".join(self.withheld).encode()).hexdigest())

    def finish(self) -> list[str]:
        need(not self.uncovered, f"An entry up to {self.uncovered:,} has been altered: no later one covers it.")
        need(
            self.witnessed or not self.head, "No entry has the given hash: this trail is not the one that it came from."
        )
        need(
            not self.unproved,
            f"The given hash is that of entry {self.witnessed:,}, but proves nothing up to entry {self.unproved:,}, "
            "whose identifiers are withheld. Check this hash on the server, or give the one kept with the archive.",
        )
        withheld = (
            f"Entries only linked and not hashed again, as their identifiers are withheld: {len(self.withheld):,}. "
            "A later entry covers them as they stand here."
        )
        witnessed = f"The given hash is that of entry {self.witnessed:,}."
        return [*([withheld] if self.withheld else []), *([witnessed] if self.witnessed else [])]


def has_nulls(entry: Json) -> bool:
    return entry["kind"] in RECORD_KINDS and any(None in pair for pair in json.loads(entry["data"])["values"].values())


def salted_hash(salt: str, value: str) -> str:
    return hashlib.sha256(f"{salt}\n{value}".encode()).hexdigest()


def check_files(folder: Path) -> set[str]:
    """Returns those that have a checksum. Other files may lie in the folder, such as the zip itself."""
    sums = [line.split("  ", 1) for line in (folder / "SHA256SUMS").read_text("utf-8").splitlines()]
    for digest, name in sums:
        need(hashlib.sha256((folder / name).read_bytes()).hexdigest() == digest, f"{name} has been altered.")
    listed = {name for _, name in sums}
    for name in SHARED_FILES:
        need(name in listed, f"SHA256SUMS has no checksum of {name}.")
    return listed


def check(folder: Path, head: str) -> list[str]:
    need(re.fullmatch("([0-9a-f]{64})?", head), "A hash is 64 characters, each 0 to 9 or a to f. Copy the whole of it.")
    try:
        return prove(folder, head)
    except FileNotFoundError as error:
        reason = f"{Path(error.filename).name} is missing. Unpack the whole archive into one folder."
    except OSError as error:
        reason = f"A file cannot be read: {error}"
    except DAMAGE as error:
        reason = f"Something in the archive is missing or damaged ({error!r:.200})."
    raise MismatchError(reason)


def details_of(entry: Json) -> Json:
    """A reason that blinded people could not read stands beside the chain, which holds its salted hash."""
    details: Json = json.loads(entry["data"])
    if isinstance(details.get("reason"), dict):
        digest = salted_hash(entry["reason_salt"], entry["reason"])
        need(digest == details["reason"]["sealed"], "Its reason is not the one that was sealed.")
        details["reason"] = entry["reason"]
    return details


def prove(folder: Path, head: str) -> list[str]:
    files = check_files(folder)
    trial, links, values, sequence = Trial(folder, files), Links(head), Values(), 0
    for sequence, entry in enumerate(rows_of(folder / "audit.csv"), 1):
        try:
            links.follow(sequence, entry)
            data = details_of(entry)
            values.follow(sequence, entry, data)
            # The run as it was hashed: spelled 02, it would keep its hash and yet not be taken for run 2.
            trial.replay(entry | {"run": str(int(entry["run"]))}, data)
        except MismatchError as error:
            raise MismatchError(f"Audit entry {sequence}: {error}") from None
        except DAMAGE as error:
            raise MismatchError(f"Audit entry {sequence}: What it needs is missing or damaged ({error!r}).") from None
    about_links = links.finish()
    need(trial.released, "The trail ends before the codes were released.")
    values.finish()
    trial.compare_tables(values.is_identifier)
    kits = sum(sum(each.kits.had.values()) for each in trial.in_force)
    return [
        f"Files: {len(files)}, each with its checksum.",
        f"Audit trail: {sequence:,} entries, unbroken. Latest hash: {links.latest}",
        *about_links,
        *(each.summary() for each in trial.in_force),
        f"Kits given: {kits:,}. Records: {len(trial.records):,}, as the trail says.",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--head", default="", metavar="HASH", help="a hash kept from an email or a report")
    head = "".join(parser.parse_args().head.split()).lower()
    csv.field_size_limit(2**31 - 1)
    try:
        print("\n".join([*check(Path(__file__).resolve().parent, head), "Verified."]))
    except MismatchError as error:
        sys.exit(f"NOT VERIFIED. {error}")


if __name__ == "__main__":
    main()
