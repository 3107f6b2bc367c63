"""A backup of the scratch store, restored into a second one."""

import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

from django.db import connection

from randomization.allocation.screening import Code
from randomization.validation import known_answers as known
from randomization.validation.made_up import REFUSED, VERIFIED, Trial, attempt, command
from randomization.validation.requirement import Findings, compare, requirement
from randomization.validation.scratch_store import connected_to, scratch_store
from trials.audit import chain


@requirement(
    44,
    "A restored trial is complete, verified and paused.",
    risk="High: after a disaster the allocations could be lost, or their places given again.",
    clause="11.10(c)",
    check="Runs the commands backup and restore, from the scratch store into a second one, and compares a trial.",
)
def restore_is_complete() -> Findings:
    trial = Trial()
    trial.recruit(known.PARTICIPANTS)
    waiting, arms, records = trial.enter([{}]), trial.arms(), command("export_records", trial.slug)
    _, latest = chain.head(trial.project.pk)
    with TemporaryDirectory() as folder, scratch_store() as second:
        command("backup", file := Path(folder, "scratch.backup"))
        with connected_to(second):
            command("restore", file)
            yield compare("The arms, as before the backup", arms, trial.arms())
            yield compare("The records are as before", True, command("export_records", trial.slug) == records)
            yield compare("The audit trail, up to its hash before the backup", VERIFIED, trial.verify(latest))
            yield compare("Randomizing before anybody has resumed it", [Code.PROJECT_PAUSED], trial.randomize(waiting))


@requirement(
    45,
    "A damaged backup is refused.",
    risk="High: a trial could go on from data that are not whole.",
    clause="11.10(c)",
    check="Tries to restore a backup that is cut short, and one with a changed byte.",
)
def damaged_backup_is_refused() -> Findings:
    with TemporaryDirectory() as folder, scratch_store() as second:
        command("backup", file := Path(folder, "scratch.backup"))
        whole, changed = file.read_bytes(), bytearray(file.read_bytes())
        with zipfile.ZipFile(file) as archive:
            # The last byte but ten of the last member, whose end is where the zip file's index starts.
            changed[archive.start_dir - 10] ^= 0xFF
        with connected_to(second):
            for what, damaged in (("Cut short", whole[: len(whole) // 2]), ("With a changed byte", changed)):
                file.write_bytes(damaged)
                yield compare(what, REFUSED, attempt(command, "restore", file))
            yield compare("Tables made in the store", 0, len(connection.introspection.table_names()))
