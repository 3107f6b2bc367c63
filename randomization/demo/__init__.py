"""Made-up trials for `start --demo`, built through the same actions as real ones."""

import random
from collections.abc import Callable
from pathlib import Path
from string import ascii_uppercase

from randomization.allocation.allocate import randomize, waiting
from randomization.demo import drug_trials, platform_trial
from randomization.models import Allocation
from trials.access import Access
from trials.actions.importing.import_columns import ImportOptions
from trials.actions.importing.import_records import import_records
from trials.actions.set_up.project_file import import_project
from trials.dictionary.fields import COMPLETE
from trials.dictionary.schema import EVENT_COLUMN, SITE
from trials.models import Project
from trials.tables import csv_text

RECORDS, ALREADY_RANDOMIZED = 36, 18
Participant = Callable[[random.Random], dict[str, object]]


def _migraine(chance: random.Random) -> dict[str, object]:
    return {
        "consent": 1,
        "consent_date": f"2026-03-{chance.randint(1, 28):02}",
        "age": chance.randint(19, 84),
        "sex": chance.choice("FFM"),
        "severity": chance.randint(1, 3),
        "baseline_complete": COMPLETE,
    }


def _sprain(chance: random.Random) -> dict[str, object]:
    return {
        EVENT_COLUMN: "day_0_arm_1",
        "cohort": chance.choice(["adult", "adult", "child"]),
        "sex": chance.choice("FM"),
        "earlier_sprain": chance.randint(0, 1),
        "pain": chance.randint(1, 3),
        "swelling": chance.randint(0, 40) / 10,
        "screening_complete": COMPLETE,
        "assessment_complete": COMPLETE,
    }


def _surgery(chance: random.Random) -> dict[str, object]:
    return {
        "initials": "".join(chance.choices(ascii_uppercase, k=2)),
        "born": f"{chance.randint(1945, 2000)}-{chance.randint(1, 12):02}-{chance.randint(1, 28):02}",
        "operation": chance.randint(1, 3),
        "baseline_complete": COMPLETE,
    }


def _pressure(chance: random.Random) -> dict[str, object]:
    return {"age": chance.randint(40, 85), "systolic": chance.randint(140, 185), "baseline_complete": COMPLETE}


_TRIALS = {
    "demo-blinded": ("blinded", _migraine),
    "demo-open": ("open_label", _sprain),
    "demo-blocks": ("blocks", _surgery),
    "demo-clusters": ("clusters", _pressure),
    "demo-platform": ("platform", platform_trial.participant),
    "demo-titration": ("titration", drug_trials.titrated_participant),
    "demo-crossover": ("crossover", drug_trials.crossover_participant),
}


def create(actor: str, staff: Callable[[Project], Access]) -> None:
    if not Project.objects.filter(slug__in=_TRIALS).exists():
        for folder, participant in _TRIALS.values():
            _create(Path(__file__).parent / folder, participant, actor, staff)


def _create(folder: Path, participant: Participant, actor: str, staff: Callable[[Project], Access]) -> None:
    from randomization.demo.preparation import prepare  # NumPy would slow the start of every command.

    def read(name: str) -> bytes:
        return (folder / name).read_bytes()

    project, _ = import_project(read("project.toml"), "project.toml", read_beside=read, actor=actor)
    prepare(staff(project), folder)
    sites, chance = [site.code for site in project.sites.all()], random.Random(project.slug)
    is_platform = folder.name == "platform"
    count = platform_trial.RECORDS if is_platform else drug_trials.RECORDS.get(folder.name, RECORDS)
    rows = [{"record_id": 101 + at, SITE: sites[at % len(sites)], **participant(chance)} for at in range(count)]
    table = csv_text(list(rows[0]), (list(row.values()) for row in rows))
    access = Access.of_shell(project)
    import_records(access, table.encode(), "made-up participants", ImportOptions())
    if is_platform:
        platform_trial.run(project, folder, actor)
    elif folder.name in drug_trials.RECORDS:
        drug_trials.run(access)
    else:
        randomize(access, list(waiting(access)[:ALREADY_RANDOMIZED]), source=Allocation.Source.BATCH)
