"""Whatever people do to a trial, in any order, both verifiers accept it and each kit is of its holder's arm."""

import random
from collections import Counter

import pytest

from randomization.conduct import cuts
from randomization.conduct.code_breaks import break_code
from randomization.conduct.error_flags import flag_in_error
from randomization.kits import shipments, supply
from randomization.kits.replacing import replace_kit
from randomization.models import Kit
from tests import support
from tests.conduct.support import Trial, arm_of, inspect
from tests.conduct.test_proof import some_design
from tests.lists import support as lists
from tests.support import SITE
from trials.actions.approval import proposals
from trials.actions.capture.erasure import erase_identifiers
from trials.errors import Refusal

SITES = ["north", "south"]
NAMES = ["1", "02", "=3", "'4", "-5", "é 6", '7,"x"', *map(str, range(8, 30))]


class People:
    def __init__(self, seed, folder):
        self.chance, self.folder, self.done = random.Random(seed), folder, Counter()
        with support.known_secret(f"{seed:064}"):
            project = support.make_project(**self.design())
            support.allocate(project, support.put(project, "1", **self.answers()))
            self.trial = Trial(project)
        for site in SITES:
            self.trial.stock(site, A=8, P=8, C=8)

    def design(self):
        chance = self.chance
        conduct = {
            "kits": chance.random() < 0.8,
            "duplicate_fields": chance.choice([[], ["initials"], ["initials", "band"]]),
            "eligibility": chance.choice(["", "[initials] <> 'XX' and [age] > 20"]),
            "site_targets": chance.choice([{}, {"south": 6}]),
            "target": chance.randint(14, 40),
        }
        return conduct | some_design(chance)

    def answers(self):
        choose = self.chance.choice
        return {
            "sex": choose("FM"),
            "smoker": choose("01"),
            "age": choose([30, 64, 80]),
            "cohort": choose(["adult", "child"]),
            "initials": choose("ABCDEFGH") + choose("XYZ"),
            "comment": choose(["", "@a\r\nb", "'=1", "-2"]),
        }

    def anybody(self, **among):
        records = list(self.trial.project.run.records.filter(**among).order_by("pk"))
        if not records:
            raise Refusal("Nobody")
        return self.chance.choice(records)

    def enter(self):
        name = NAMES[self.trial.project.run.records.count() % len(NAMES)]
        return self.trial.put(name, self.chance.choice(SITES), **self.answers())

    def randomize(self):
        support.allocate(self.trial.project, self.enter())

    def correct(self):
        changes = self.answers() | {SITE: self.chance.choice(SITES)}
        row = dict(self.chance.sample(sorted(changes.items()), 3)) | self.chance.choice([{}, {"smoker": ""}])
        rows = [{"record_id": self.anybody().name, **row}]
        support.import_rows(self.trial.project, rows, reason="Typed wrongly", blanks_erase=True)

    def ask_for_manual(self):
        record = self.enter()
        kit = Kit.objects.filter(site=record.site, state="in_stock", arm=self.chance.choice("AP")).first()
        self.trial.ask_for_manual(record, **self.chance.choice([{"arm": "A"}, {"kit": kit.number if kit else "0"}]))

    def decide(self):
        for request in self.trial.project.proposals.filter(state="open").order_by("number"):
            if self.chance.random() < 0.7:
                self.trial.approve(request)
            else:
                proposals.decline(self.trial.access("investigator"), request, "Not so")

    def amend(self):
        design = self.design()
        if self.chance.random() < 0.25:
            design |= {"method": "list", "modes": [support.mode(variables=[])], "mode_field": "", "strata": []}
        self.trial.amend(restart_counts=self.chance.random() < 0.3, **design)
        if design.get("method"):
            (self.folder / "t.csv").write_text("arm\n" + "\n".join(self.chance.sample("AP" * 9, 18)))
            lists.activate(self.folder / "t.csv", "--reason", "Protocol 2")

    def flag(self):
        record = self.anybody(allocation__isnull=False)
        in_error = not record.error_flags.exists()
        flag_in_error(self.trial.access("investigator"), record, reason="-Twice", in_error=in_error)

    def replace_kit(self):
        record = self.anybody(allocation__isnull=False)
        current = record.kits.filter(state="given").values_list("number", flat=True).first() or ""
        replace_kit(self.trial.access("pharmacist"), record, current=current, reason="Dropped", despite_error_flag=True)

    def move_kits(self):
        pharmacist, unused = self.trial.access("pharmacist"), Kit.objects.filter(state__in=Kit.UNUSED).order_by("pk")
        site = self.trial.project.sites.get(code=self.chance.choice(SITES))
        lost, *moved = (kit.number for kit in self.chance.sample(list(unused.exclude(site=site)), 4))
        supply.withdraw_kits(pharmacist, [lost], reason="Wet")
        sent = supply.send_kits(pharmacist, site, counts={}, numbers=moved, arrived=False, accept_one_arm=True)
        if self.chance.random() < 0.7:
            shipments.receive_shipment(pharmacist, sent.number)

    def erase(self):
        erase_identifiers(self.trial.signer("investigator"), self.anybody(), reason="Consent withdrawn")

    def break_code(self):
        break_code(self.trial.signer("investigator"), self.anybody(allocation__isnull=False), reason="Bleeding")

    def cut(self):
        cuts.make_cut(self.trial.access("statistician"))

    def stop_and_start(self):
        self.trial.set_status("locked")
        self.erase()
        self.trial.set_status("paused")
        self.randomize()
        self.trial.set_status("live")

    def live_through(self, steps):
        common = ["randomize"] * 7 + ["correct"] * 3 + ["ask_for_manual", "decide", "amend", "replace_kit"] * 2
        for step in self.chance.choices(
            [*common, "flag", "move_kits", "erase", "break_code", "cut", "stop_and_start"], k=steps
        ):
            try:
                getattr(self, step)()
                self.done[step] += 1
            except Refusal:
                self.trial.project.refresh_from_db()
        for request in self.trial.project.proposals.filter(state="open"):
            proposals.decline(self.trial.access("investigator"), request, "Too late")


@pytest.mark.parametrize("seed", range(3))
def test_both_verifiers_accept_any_history(db, tmp_path, seed):
    people = People(seed, tmp_path)

    people.live_through(50)

    assert len(people.done) >= 7
    assert all(kit.arm == arm_of(kit.record) for kit in Kit.objects.exclude(record=None))
    assert inspect(people.trial.archive(tmp_path)).endswith("Verified.\n")
