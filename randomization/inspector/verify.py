"""Checks the Trialdraw archive in whose folder it lies. Needs Python 3.9 or later, and nothing else.

    python verify.py [--head HASH]

It checks that
- each file has its checksum, and each audit entry its hash, which covers all the entries before it;
- each secret is the one whose SHA-256 the trail recorded before it was used;
- each arm is the one sealed in the trail at the time, and is what the design, the earlier participants and the secret
  give: worked out again for minimization, and looked up in the sealed list or the sealed draw of clusters;
- an imported allocation that took a place in a list has that place's arm, and the place was not given again;
- amendments, manual allocations and unblinded roles had a second person's approval, and a manual arm was allowed;
- no arm was drawn in a pause, past a target or after the lock, and the codes were released only after it;
- each kit given was of the participant's arm and site and, unless chosen by hand, unexpired and the secret's pick;
- records.csv, allocations.csv and kits.csv, and the arms in the other tables, say what the trail says.

It does not work out eligibility rules, calculated fields or fake allocations, generate a list again from its seeds, or
score clusters again. The test runs before the trial went live are covered by the hashes alone. In audit.csv the hashes
cover `data`, but not `description`, which only puts it in words. README.txt, project.toml, dictionary.csv and the other
columns of diagnostics.csv and clusters.csv have only their checksums, which whoever alters them can write again. For
what an arm's code stands for, read the design in the trail.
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
from collections import Counter
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any
from unicodedata import normalize

Json = dict[str, Any]
SITE = "redcap_data_access_group"
NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
FILES = "README.txt project.toml dictionary.csv records.csv allocations.csv diagnostics.csv audit.csv proof.json"
# Columns of allocations.csv: those that an allocation's entry covers, those under its seal, and all but the fields'.
AS_ENTERED = ("record", "number", "source", "site", "randomized_by", "randomized_at")
AS_SEALED = ("allocation", "fake_allocation", "diagnostics")
OWN_COLUMNS = (*AS_ENTERED, *AS_SEALED, "status", "status_reason", "code_broken_at", "kit", "list_id")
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


def plain(name: str) -> str:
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


class Secret:
    def __init__(self, key: bytes) -> None:
        self.key = key

    def uniform(self, purpose: str, number: int, index: int = 0) -> float:
        digest = hmac.digest(self.key, f"trialdraw/draw/1\n{purpose}\n{number}\n{index}".encode(), "sha256")
        return (int.from_bytes(digest[:8], "big") >> 11) / 2**53

    def seal(self, text: str) -> str:
        return hmac.digest(self.key, f"trialdraw/seal/1\n{text}".encode(), "sha256").hex()

    def opened(self, kind: str, text: str, seal: str) -> Any:
        need(self.seal(f"{kind}\n{text}") == seal, f'A "{kind}" text in proof.json is not the one that was sealed.')
        return json.loads(text)


class Minimization:
    """Counts for one version of the design. A contender is an arm's code, or a virtual arm: (mode, code, copy)."""

    def __init__(self, design: Json) -> None:
        self.design = design
        self.counts: Counter[object] = Counter()
        scope = {"stratum": "strata", "fields": "initial_count_fields"}.get(design.get("initial_count", ""))
        self.initial_group = design[scope] if scope and design["initial_random"] else []

    def levels(self, names: list[str], values: Json) -> tuple[object, ...]:
        return tuple(level(values.get(name, ""), self.design["fields"][name]["numeric"]) for name in names)

    def mode(self, values: Json) -> Json:
        names = [self.design["mode_field"]] if self.design["mode_field"] else []
        modes: list[Json] = self.design["modes"]
        return next(
            m for m in modes if self.levels(names, values) == self.levels(names, dict.fromkeys(names, m["value"]))
        )

    def contenders(self, mode: Json) -> list[tuple[Any, int]]:
        if not self.design["preserve_ratio"]:
            return [(arm["code"], arm["ratio"]) for arm in mode["arms"]]
        unit = math.gcd(*(arm["ratio"] for arm in mode["arms"]))
        return [((mode["value"], a["code"], copy), 1) for a in mode["arms"] for copy in range(a["ratio"] // unit)]

    def count(self, values: Json, contender: object, step: int) -> None:
        stratum = self.levels(self.design["strata"], values)
        self.counts[self.levels(self.initial_group, values)] += step
        for name in {name for mode in self.design["modes"] for name in mode["variables"]}:
            self.counts[stratum, name, self.levels([name], values), contender] += step

    def choose(self, values: Json, secret: Secret, number: int) -> Any:
        design, mode = self.design, self.mode(values)
        contenders, stratum = self.contenders(mode), self.levels(design["strata"], values)
        common = math.lcm(*(ratio for _, ratio in contenders))
        totals = [0] * len(contenders)
        for position, name in enumerate(mode["variables"]):
            weight = mode["weights"][position] if mode["weights"] else 1
            like = (stratum, name, self.levels([name], values))
            scaled = [self.counts[(*like, each)] * (common // ratio) for each, ratio in contenders]
            for at, (_, ratio) in enumerate(contenders):
                after = [*scaled[:at], scaled[at] + common // ratio, *scaled[at + 1 :]]
                totals[at] += weight * (max(after) - min(after) if design["measure"] == "range" else scaled[at])
        ranked = sorted(range(len(contenders)), key=lambda at: (totals[at], secret.uniform("tie", number, at)))
        factor, passed = design["random_factor"], 0
        most = {"": 0, "S": 1, "R": 1, "C": len(contenders) - 1}[factor]
        while passed < most and secret.uniform("factor", number, passed) * 100 < (design["random_percent"] or 0):
            passed += 1
        is_initial = self.counts[self.levels(self.initial_group, values)] < design["initial_random"]
        if is_initial or (factor == "R" and passed):
            urn = [each for each, ratio in contenders for _ in range(ratio)]
            return urn[int(secret.uniform("pick", number) * len(urn))]
        return contenders[ranked[passed]][0]


class Trial:
    """The live run. `see` hands each entry to the method that is named after its kind."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.proof = folder, json.loads((folder / "proof.json").read_bytes())
        self.table = table_of(folder / "allocations.csv")
        self.status, self.approved, self.counts_from = "development", ("", ""), 1
        self.secret, self.minimization = Secret(b""), Minimization({})
        self.design: Json = {}
        self.set_up: Json = {}
        self.asked: dict[int, str] = {}
        self.records: dict[str, Json] = {}
        self.arms: dict[str, str] = {}
        self.inputs: dict[str, Json] = {}
        self.recruited: Counter[str | None] = Counter()
        self.in_error: dict[str, str] = {}
        self.code_broken_at: dict[str, str] = {}
        self.live_run, self.released = "", False
        self.counted: dict[str, tuple[Json, Any]] = {}
        self.catalog: Json = {}
        self.open_lists: set[int] = set()
        self.places: dict[str, list[list[str]]] = {}
        self.pages: dict[str, list[list[str]]] = {}
        self.list_ids: dict[str, str] = {}
        self.imported: dict[int, str] = {}
        self.used: Counter[str] = Counter()
        self.clusters: Json = {}
        self.cluster_arms: dict[str, str] = {}
        self.kits: dict[str, Json] = {}
        self.stock: dict[tuple[str, str], set[str]] = {}
        self.kits_had: Counter[str] = Counter()
        self.holding: dict[str, str] = {}
        self.owed_a_kit: set[str] = set()

    def see(self, entry: Json, told: Json) -> None:
        need(not self.live_run or entry["kind"] != "run_opened", "A live trial was started again.")
        before_going_live = ("configured", "design_frozen", "proposed", "approved", "run_opened")
        if entry["run"] == self.live_run or (not self.live_run and entry["kind"] in before_going_live):
            getattr(self, f"on_{entry['kind']}", lambda *_: None)(entry, told)
        # Blinded roles are approved too, and such an approval must not be left over for an unblinded one.
        if self.approved[0] == "grant" and entry["kind"] != "approved":
            self.approved = ("", "")

    def use_approval(self, kind: str, entry: Json) -> None:
        need(self.approved == (kind, entry["record"]), "It had no approval.")
        self.approved = ("", "")

    def on_configured(self, entry: Json, told: Json) -> None:
        for subject, (old, new) in told["changes"].items():
            self.set_up[subject] = new
            if new and self.status != "development" and subject.startswith(("role pharmacist ", "role statistician ")):
                before, after = old["sites"] if old else None, new["sites"]
                if before != "all" and (before is None or after == "all" or set(after) - set(before)):
                    self.use_approval("grant", entry)

    def on_proposed(self, entry: Json, told: Json) -> None:
        self.asked[told["number"]] = entry["actor"]

    def on_approved(self, entry: Json, told: Json) -> None:
        need(self.asked[told["number"]] != entry["actor"], "The approval is not by a second person.")
        self.approved = (told["kind"], entry["record"])

    def on_run_opened(self, entry: Json, told: Json) -> None:
        if told["kind"] == "live":
            self.use_approval("go_live", entry)
            self.status, self.live_run = "live", entry["run"]
        self.counts_from = 1  # A restart made in a test run is over.

    def on_status_changed(self, entry: Json, told: Json) -> None:
        if self.status == "locked":
            self.use_approval("unlock", entry)
        need(not self.released, "The trial was unlocked after its codes were released.")
        self.status = told["to"]

    def on_codes_released(self, entry: Json, told: Json) -> None:
        need(self.status == "locked", "The codes were released before the lock.")
        self.released = True

    def on_code_broken(self, entry: Json, told: Json) -> None:
        self.code_broken_at.setdefault(entry["record"], told["broken_at"][:19] + "Z")

    def on_secret_created(self, entry: Json, told: Json) -> None:
        self.secret = Secret(bytes.fromhex(self.proof["secrets"][str(told["number"])]))
        need(hashlib.sha256(self.secret.key).hexdigest() == told["sha256"], "The secret is not the one recorded.")

    def on_design_frozen(self, entry: Json, told: Json) -> None:
        if self.status != "development":
            self.use_approval("amendment", entry)
        if told["counts_from"] != self.counts_from:
            self.counts_from, self.counted = told["counts_from"], {}
        earlier, self.design = self.minimization, told["design"]
        self.minimization = later = Minimization(self.design)
        kept = []
        if self.counted and earlier.design["mode_field"] == self.design["mode_field"] and self.minimizes():
            before = [earlier.contenders(mode) for mode in earlier.design["modes"]]
            kept = [
                each
                for mode in self.design["modes"]
                if later.contenders(mode) in before
                for each, _ in later.contenders(mode)
            ]
        for name, (then, contender) in self.counted.items():
            self.counted[name] = then, contender if contender in kept else self.arms[name]
            self.count(name, 1)

    def minimizes(self) -> bool:
        return bool(self.design["method"] == "minimization")

    def count(self, name: str, step: int) -> None:
        if name in self.counted and self.minimizes():
            then, contender = self.counted[name]
            values = self.records[name] if self.design["earlier_values"] == "current" else then
            self.minimization.count(values, contender, step)

    def on_record_changed(self, entry: Json, told: Json) -> None:
        need(self.status != "locked" or told["source"] == "erasure", "A record was changed after the lock.")
        name = entry["record"]
        values = {**self.records.get(name, {}), **{key: new for key, (_, new) in told["values"].items()}}
        self.count(name, -1)
        self.records[name] = {key: value for key, value in values.items() if value}
        self.count(name, 1)

    on_record_added = on_record_changed

    def on_flagged_in_error(self, entry: Json, told: Json) -> None:
        name = entry["record"]
        self.in_error[name] = told["reason"] if told["in_error"] else ""
        self.recruit(name, -1 if told["in_error"] else 1)

    def recruit(self, name: str, step: int) -> None:
        self.recruited[None] += step
        self.recruited[self.table[name]["site"]] += step

    def on_randomized(self, entry: Json, told: Json) -> None:
        name, number, source = entry["record"], len(self.arms) + 1, told["source"]
        need(name in self.table, f"allocations.csv has no row for {name}.")
        row, values = self.table[name], self.records[name]
        arm = contender = row["allocation"]
        sealed = compact([number, name, arm, row["fake_allocation"], row["diagnostics"]])
        need(self.secret.seal(sealed) == told["seal"], f"The arm of {name} is not the one that was sealed.")
        listed = [row[key] for key in AS_ENTERED]
        audited = [name, str(number), source, told["site"], entry["actor"], told["randomized_at"][:19] + "Z"]
        need(listed == audited and name not in self.arms, f"The row of {name} in allocations.csv is not this.")
        need(told["site"] == values.get(SITE, ""), f"{name} was not at that site.")
        for key, value in told["inputs"].items():
            need(value == values.get(key, ""), f"{name} was randomized on a {key} that the record did not hold.")
        is_drawn = source not in ("manual", "imported")
        if is_drawn:
            self.check_open(name, told["site"])
        elif source == "manual":
            self.use_approval("manual_allocation", entry)
            need(self.may_have(values, arm), f"The manual arm of {name} is not one of its mode's, lists' or cluster's.")
        if is_drawn and self.minimizes():
            contender = self.minimization.choose(values, self.secret, number)
            is_right = arm == (contender if isinstance(contender, str) else contender[1])
        elif is_drawn and self.design["method"] == "cluster":
            is_right = plain(told["site"]) in self.cluster_arms and self.may_have(values, arm)
        elif is_drawn or (source == "manual" and row["diagnostics"]):
            self.list_ids[name], due = self.next_in_list(values)
            is_right = arm == due
        else:
            is_right = True
        need(is_right, f"The arm of {name} is not what the design, the earlier participants and the secret give.")
        self.arms[name], self.inputs[name], self.counted[name] = arm, told["inputs"], (values, contender)
        self.count(name, 1)
        self.recruit(name, 1)
        if source == "imported":
            self.imported[number] = name
        if is_drawn and self.design["kits"]:
            self.owed_a_kit.add(name)

    def may_have(self, values: Json, arm: str) -> bool:
        title = self.cluster_arms.get(plain(values.get(SITE, "")))
        if self.design["method"] == "cluster" and title is not None:
            return title == arm or title.endswith(f" ({arm})")
        if self.design["modes"]:
            return any(each["code"] == arm for each in self.minimization.mode(values)["arms"])
        is_listed = self.design["method"] == "list" and self.catalog
        return not is_listed or any(arm in each["arms"] for each in self.catalog["lists"])

    def check_open(self, name: str, site: str) -> None:
        need(self.status == "live", f"{name} was randomized while the trial was {self.status}.")
        for where, target in [(None, self.design["target"] or None), (site, self.design["site_targets"].get(site))]:
            need(target is None or self.recruited[where] < target, f"{name} was randomized past a target.")

    def on_list_activated(self, entry: Json, told: Json) -> None:
        self.catalog = self.secret.opened("catalog", self.proof["catalogs"][str(told["version"])], told["seal"])
        self.open_lists = set(self.catalog["opened"])
        for each in self.catalog["lists"]:
            # A page that an earlier version had may have been sealed under an earlier secret.
            for seal in set(each["pages"]) - self.pages.keys():
                self.pages[seal] = [place[:2] for place in self.secret.opened("page", self.proof["pages"][seal], seal)]
            key = each["key"]
            self.places[key] = [place for seal in each["pages"] for place in self.pages[seal]]
            for position, number in each.get("imported", []):
                name, (place_id, arm) = self.imported[number], self.places[key][position - 1]
                need(self.arms[name] == arm, f"The imported arm of {name} is not that of the place that it took.")
                # An allocation that was stored before its list could not be given the place's id.
                self.list_ids.setdefault(name, place_id if told["change"] == "the same lists after an import" else "")
                self.used[key] = max(self.used[key], position)

    def on_lists_switched(self, entry: Json, told: Json) -> None:
        for at, each in enumerate(self.catalog["lists"]):
            if all(each[key] == name for key, name in told["which"].items()):
                (self.open_lists.add if told["open"] else self.open_lists.discard)(at)

    def next_in_list(self, values: Json) -> list[str]:
        """The place's id and arm."""
        numeric = self.catalog["factors"]
        fitting = [
            each
            for each in (self.catalog["lists"][at] for at in sorted(self.open_lists))
            if self.used[each["key"]] < each["length"]
            and all(level(values[key], numeric[key]) == level(at, numeric[key]) for key, at in each["factors"].items())
        ]
        key = min(fitting, key=lambda each: each["order"])["key"]
        self.used[key] += 1
        return self.places[key][self.used[key] - 1]

    def on_clusters_drawn(self, entry: Json, told: Json) -> None:
        content = self.secret.opened("clusters", self.proof["cluster_draws"][str(told["block"])], told["seal"])
        drawn = content["allocation"]
        for at, cluster in enumerate(drawn["problem"]["block"]["clusters"]):
            is_control = drawn["codes"][at] != drawn["intervention_code"]
            name, arm = cluster["id"], "control" if is_control else "intervention"
            self.cluster_arms[plain(name)] = (content["arms"] or ["", ""])[is_control]
            cells = {"cluster": name, "block": told["block"], "code": drawn["codes"][at], "arm": arm}
            self.clusters[name] = {column: str(cell) for column, cell in cells.items()}

    def on_data_cut(self, entry: Json, told: Json) -> None:
        self.secret.opened("cut", self.proof["data_cuts"][str(told["cut"])], told["seal"])

    def on_kits_moved(self, entry: Json, told: Json) -> None:
        move = self.secret.opened("kits", self.proof["kit_moves"][str(told["move"])], told["seal"])
        for number, arm, lot, expires in move.get("added", []):
            self.kits[number] = {"kit": number, "arm": arm, "lot": lot, "expires": expires, "site": "", "record": ""}
            self.place_kit(number, "depot")
        for number in move.get("kits", []):
            self.place_kit(number, move["state"], move["site"])

    def on_kit_given(self, entry: Json, told: Json) -> None:
        name, kit = entry["record"], self.kits[told["kit"]]
        need(kit["arm"] == self.arms[name], f"The kit of {name} is of another arm.")
        need(kit["site"] == told["site"] == self.records[name].get(SITE), f"The kit of {name} was at another site.")
        need(told["replaces"] == self.holding.get(name, ""), f"{name} did not hold the kit that was replaced.")
        need(kit["state"] == ("in_stock" if told["drawn"] else "held"), f"The kit of {name} was not free.")
        if told["drawn"]:
            days = (date.fromisoformat(told["day"]) - date.fromisoformat(entry["at"][:10])).days
            need(abs(days) <= 1, f"The kit of {name} was checked for expiry on another day.")
            stock = self.stock[told["site"], kit["arm"]]
            usable = sorted(each for each in stock if (self.kits[each]["expires"] or "9") >= told["day"])
            chance = self.secret.uniform("kit", int(self.table[name]["number"]), self.kits_had[name])
            need(usable[int(chance * len(usable))] == told["kit"], f"The secret picks another kit for {name}.")
        if told["replaces"]:
            self.place_kit(told["replaces"], "replaced")
        self.place_kit(told["kit"], "given")
        kit["record"], self.holding[name] = name, told["kit"]
        self.kits_had[name] += 1

    def place_kit(self, number: str, state: str, site: str = "") -> None:
        kit = self.kits[number]
        self.stock.get((kit["site"], kit["arm"]), set()).discard(number)
        kit.update(state=state, site=site or kit["site"])
        if state == "in_stock":
            self.stock.setdefault((kit["site"], kit["arm"]), set()).add(number)

    def compare_tables(self) -> None:
        need(self.table.keys() == self.arms.keys(), "allocations.csv has a row that the trail lacks.")
        need(self.owed_a_kit <= self.holding.keys(), "Somebody was randomized without a kit.")
        windows = [self.design[key] for key in ("field", "fake_field", "diagnostic_field", "time_field")]
        keys = {key for each in (windows, *self.records.values(), *self.inputs.values()) for key in each}
        identifiers = set(filter(self.is_identifier, keys))
        self.compare_allocations(identifiers)
        self.compare_records(windows, identifiers)
        columns = windows[0], windows[1] or "fake_allocation"
        rows = table_of(self.folder / "diagnostics.csv", 4)
        working = {name: [*map(row.get, columns)] for name, row in rows.items()}
        sealed = {name: [row["allocation"], row["fake_allocation"]] for name, row in self.table.items()}
        need(working == sealed, "diagnostics.csv has other arms.")
        if self.clusters or (self.folder / "clusters.csv").exists():
            need(table_of(self.folder / "clusters.csv", 4) == self.clusters, "clusters.csv has other arms.")
        if self.kits or (self.folder / "kits.csv").exists():
            need(table_of(self.folder / "kits.csv") == self.kits, "kits.csv is not right.")

    def compare_allocations(self, identifiers: set[str]) -> None:
        """Every cell that `on_randomized` did not check: one that the trail does not account for must be blank."""
        corrected = {
            key
            for name, inputs in self.inputs.items()
            for key, used in inputs.items()
            if used != self.records[name].get(key, "") and key not in identifiers
        }
        fields = {key for inputs in self.inputs.values() for key in inputs}
        for name, inputs in self.inputs.items():
            row = self.table[name]
            due = {
                "status": "in_error" if self.in_error.get(name) else "valid",
                "status_reason": self.in_error.get(name, ""),
                "code_broken_at": self.code_broken_at.get(name, ""),
                **{f"{key}_now": self.records[name].get(key, "") for key in corrected},
            }
            # A design may do without these columns.
            optional = {"kit": self.holding.get(name), "list_id": self.list_ids.get(name), SITE: inputs.get(SITE)}
            due |= {column: cell for column, cell in optional.items() if cell and column in row}
            for key, used in inputs.items():
                clashes = key in OWN_COLUMNS or (key.endswith("_now") and f"field_{key}" in row)
                column = key
                while clashes and column in fields:
                    column = f"field_{column}"
                if key != SITE:
                    due[column] = used
            for column in sorted((row.keys() | due.keys()) - {*AS_ENTERED, *AS_SEALED}):
                need(row.get(column, "") == due.get(column, ""), f"allocations.csv has another {column} for {name}.")

    def compare_records(self, windows: list[str], identifiers: set[str]) -> None:
        """`windows` are the fields that randomization fills."""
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
            made = self.table.get(name, {})
            filled = [made.get(key, "") for key in (*AS_SEALED, "randomized_at")]
            filled[-1] = filled[-1][:-1].replace("T", " ")
            for key, cell in zip(windows, filled):
                if key and key not in identifiers:
                    need(values.pop(key, "") == cell, f"records.csv has another {key} for {name}.")
            due = {key: value for key, value in self.records[name].items() if key not in identifiers}
            need(comparable(values) == comparable(due), f"records.csv differs for {name}.")

    def is_identifier(self, key: str) -> bool:
        """A checkbox's column is its field's name, three underscores and a code. Either may hold more of them."""
        column = key.rpartition(".")[2]
        names = [column, *(column[:at] for at in range(len(column)) if column.startswith("___", at))]
        field: Json = next(filter(None, (self.set_up.get(f"field {name}") for name in names)), {})
        return bool(field.get("identifier"))


def comparable(values: Json) -> Json:
    """Without blanks, empty checkboxes, and what the trail has only as a hash."""
    return {
        key: value
        for key, value in values.items()
        if value and isinstance(value, str) and not ("___" in key and value == "0")
    }


def check_files(folder: Path) -> int:
    """Other files may lie in the folder, such as the zip itself."""
    sums = [line.split("  ", 1) for line in (folder / "SHA256SUMS").read_text("utf-8").splitlines()]
    for digest, name in sums:
        need(hashlib.sha256((folder / name).read_bytes()).hexdigest() == digest, f"{name} has been altered.")
    listed = {name for _, name in sums}
    for name in [*FILES.split(), *(each for each in ("kits.csv", "clusters.csv") if (folder / each).exists())]:
        need(name in listed, f"SHA256SUMS has no checksum of {name}.")
    return len(listed)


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
        digest = hashlib.sha256(f"{entry['reason_salt']}\n{entry['reason']}".encode()).hexdigest()
        need(digest == details["reason"]["sealed"], "Its reason is not the one that was sealed.")
        details["reason"] = entry["reason"]
    return details


def prove(folder: Path, head: str) -> list[str]:
    files = check_files(folder)
    trial, previous, witnessed, sequence = Trial(folder), "0" * 64, 0, 0
    for sequence, entry in enumerate(rows_of(folder / "audit.csv"), 1):
        try:
            run = int(entry["run"])
            covered = [int(entry["format"]), int(entry["chain"]), sequence, entry["at"], entry["actor"], entry["kind"]]
            text = "\n".join([previous, compact([*covered, run, entry["record"]]), entry["data"]])
            previous = hashlib.sha256(text.encode()).hexdigest()
            witnessed = sequence if previous == head else witnessed
            need(
                (previous, str(sequence)) == (entry["hash"], entry["sequence"]),
                "It has been altered, or an entry before it removed.",
            )
            # The run as it was hashed: spelled 02, it would keep its hash and yet not be taken for run 2.
            trial.see(entry | {"run": str(run)}, details_of(entry))
        except MismatchError as error:
            raise MismatchError(f"Audit entry {sequence}: {error}") from None
        except DAMAGE as error:
            raise MismatchError(f"Audit entry {sequence}: What it needs is missing or damaged ({error!r}).") from None
    need(witnessed or not head, "No entry has the given hash: this trail is not the one that it came from.")
    need(trial.released, "The trail ends before the codes were released.")
    trial.compare_tables()
    sources = Counter(row["source"] for row in trial.table.values())
    as_sealed = sources["manual"] + sources["imported"]
    return [
        f"Files: {files}, each with its checksum.",
        f"Audit trail: {sequence:,} entries, unbroken. Latest hash: {previous}",
        *([f"The given hash is that of entry {witnessed:,}."] if witnessed else []),
        f"Allocations: {len(trial.arms) - as_sealed:,} worked out again; {as_sealed:,} manual or imported, as sealed.",
        f"Kits given: {sum(trial.kits_had.values()):,}. Records: {len(trial.records):,}, as the trail says.",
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
