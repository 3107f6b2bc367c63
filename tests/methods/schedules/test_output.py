import hashlib
import json
import math
from io import StringIO

import numpy as np
import pytest

from randomization.methods.schedules import (
    ScheduleError,
    limits,
    output_folder,
    output_tables,
    read_plan,
    write_schedule,
)
from randomization.methods.schedules.columns import Coded, Ids, Slice
from randomization.methods.wichmann_hill import MODULI
from trials.tables import read_workbook, write_csv

from . import plain_loop
from .generated import random_workbook
from .helpers import (
    BLOCKS,
    DUMMY,
    EXAMPLE,
    LIVE,
    SEED_VALUES,
    SEGMENTS,
    by_list,
    plan_of,
    rows_of,
    schedule_of,
    written,
)


def rebuilt(blocks):
    """One list's superblock, block, kind and treatment for each place, from its rows of audit_blocks.csv."""
    places = []
    in_order = sorted(blocks, key=lambda block: (int(block["SuperBlock"]), float(block["RndOrdr"])))
    for number, block in enumerate(in_order, 1):
        assert block["BlkOrdr"] == str(number)
        doses = dict(dose.split("=") for dose in block["Doses"].split("; ") if dose)
        codes = [doses.get(code, code) for code in block["BlkPerm"].split(",")]
        assert len(codes) == int(block["BlockSize"])
        places += [(block["SuperBlock"], str(number), block["BlockKind"], code) for code in codes]
    return places


def traced(rows):
    return [(row["superblock"], row["block"], row["block_kind"], row["treatment"]) for row in rows]


@pytest.mark.parametrize("seed", range(12))
def test_the_audit_tables_alone_rebuild_the_schedule_and_a_simulation(seed):
    files = written(plan_of(**random_workbook(seed)), simulations=3, audit_simulations=[2])
    blocks, places = rows_of(files["audit_blocks.csv"]), rows_of(files["audit_treatments.csv"])
    assert {row["simulation"] for row in blocks + places} == {"0", "2"}
    for stream, column in ("0", "treatment"), ("2", "sim_2"):
        its_places = [row for row in places if row["simulation"] == stream]
        its_blocks = by_list([row for row in blocks if row["simulation"] == stream])
        assert [place for rows in its_blocks.values() for place in rebuilt(rows)] == traced(its_places)
        expected = [(row["id"], row[column]) for row in rows_of(files["simulations.csv"])]
        assert [(row["id"], row["treatment"]) for row in its_places] == expected
        for key, rows in by_list(its_places).items():
            patterns = {block["BlkOrdr"]: block["BlkPerm"].split(",") for block in its_blocks[key]}
            assert all(patterns[row["block"]][int(row["place_in_block"]) - 1] == row["code"] for row in rows)
    schedule = rows_of(files["schedule.csv"])
    columns = output_tables.SCHEDULE_COLUMNS
    audited = [[row[column] for column in columns] for row in places if row["simulation"] == "0"]
    assert audited == [[row[column] for column in columns] for row in schedule]


@pytest.mark.parametrize("seed", range(12))
def test_each_audited_pick_follows_from_the_generator(seed):
    tabs = random_workbook(seed)
    for key, blocks in by_list(rows_of(written(plan_of(**tabs))["audit_blocks.csv"])).items():
        source = plain_loop.numbers(SEED_VALUES, ["dummy", *key])
        left_in_row = 0
        for block in blocks:
            assert (float(block["RndSamp"]), float(block["RndOrdr"])) == (next(source), next(source))
            first = int(block["FidBlock"])
            if not left_in_row:
                left_in_row, remaining = int(block["Frequency"]), list(range(first, int(block["LidBlock"]) + 1))
            pick = remaining[math.floor(float(block["RndSamp"]) * len(remaining))]
            assert int(block["BlkPick"]) == pick
            assert block["BlkPerm"] == ",".join(plain_loop.patterns_of(tabs, block["BlockKind"])[pick - first])
            left_in_row -= 1
            if block["ReplaceQ"] == "N":
                remaining.remove(pick)


def test_the_size_of_slices_changes_no_byte(monkeypatch):
    plan = plan_of(**random_workbook(3), Study="Key,Value\nShuffleIds,Y\n")
    whole = json.loads(written(plan, simulations=2)["notes.json"])["files"]
    monkeypatch.setattr(output_tables, "_SLICE_CELLS", 70)
    assert json.loads(written(plan, simulations=2)["notes.json"])["files"] == whole


@pytest.mark.parametrize("prefix", ["R", "-", "=", 'a,"', "'@"])
def test_columns_are_written_as_the_csv_writer_writes_rows(prefix):
    awkward = ["=1+1", 'say "a,b"', "", "100%", "-3", "'=x", "é"]
    indexes = np.arange(len(awkward))
    ids = Ids([f"{prefix}{number}" for number in range(len(awkward))])
    several = Coded(awkward, np.column_stack([indexes, indexes[::-1]]))
    part = Slice(len(awkward), [ids, *awkward, 7, Coded(awkward, indexes), several, indexes, indexes / 3e9])
    expected = StringIO()
    write_csv(expected, ["header"], part.rows())
    assert "header\n" + part.csv_text() == expected.getvalue()


def test_every_output_of_a_dummy_says_so():
    files = written(read_plan(EXAMPLE), simulations=2, workbook=True)
    assert len(files) == 7
    assert json.loads(files.pop("notes.json"))["run_type"] == "dummy"
    tabs = read_workbook(
        files.pop("schedule.xlsx"), "", expected=dict.fromkeys(["Notes", *output_tables.TABLE_FILES], ())
    )
    assert "dummy" in tabs["Notes"].headers[1]
    for tab, file in output_tables.TABLE_FILES.items():
        rows = rows_of(files[file])
        assert {row["run_type"] for row in rows} == {"dummy"}
        # This also shows that no random number lost a digit in the workbook.
        assert [dict(zip(tabs[tab].headers, row.cells, strict=True)) for row in tabs[tab].rows] == rows


def test_a_live_schedule_never_says_dummy_and_has_redcaps_own_columns():
    files = written(read_plan(EXAMPLE), LIVE, simulations=1)
    assert not any(b"dummy" in content for content in files.values())
    assert files["redcap_allocation.csv"].startswith(b"redcap_randomization_number,redcap_randomization_group,site\n")


def test_the_notes_hold_checksums_and_states_but_no_seed():
    files = written(read_plan(EXAMPLE))
    text = files.pop("notes.json").decode()
    notes = json.loads(text)
    assert {name: hashlib.sha256(data).hexdigest() for name, data in files.items()} == {
        name: file["sha256"] for name, file in notes["files"].items()
    }
    blocks = {"name": "Blocks.csv", "sha256": hashlib.sha256((EXAMPLE / "Blocks.csv").read_bytes()).hexdigest()}
    assert (notes["input"]["name"], notes["input"]["files"][0]) == ("schedule", blocks)
    x, y, z, t = (part / modulus for part, modulus in zip(notes["lists"][-1]["last_state"], MODULI, strict=True))
    assert (x + y + z + t) % 1 == float(rows_of(files["audit_blocks.csv"])[-1]["RndOrdr"])
    assert not any(str(seed) in text for seed in SEED_VALUES)


def test_doses_rename_codes_and_periods_and_keep_labels():
    plan = plan_of(
        Treatments='Code,Label,Periods\nAP,Active first,"A,P"\nPA,Placebo first,"P,A"\n',
        Blocks=BLOCKS + 'K,"AP,PA",Y\n',
        Cohorts='Cohort,Kind,Doses\nC1,Dose,"A=D10, PA=Late"\n',
        Segments=SEGMENTS + "Main,,Dose,,S\n",
    )
    described = {(r["treatment"], r["treatment_label"], r["period_1"], r["period_2"]) for r in schedule_of(plan)}
    assert described == {("AP", "Active first", "D10", "P"), ("Late", "Placebo first", "P", "D10")}


def test_a_workbook_beyond_its_size_is_left_out_with_a_remark(monkeypatch):
    monkeypatch.setattr(limits, "MAX_WORKBOOK_CELLS", 100)
    files = written(plan_of(), workbook=True)
    assert "schedule.xlsx" not in files
    assert "schedule.xlsx is left out" in json.loads(files["notes.json"])["remarks"][0]


def test_progress_rises_from_nothing_to_everything():
    shares = []
    written(read_plan(EXAMPLE), simulations=5, workbook=True, progress=lambda share, stage: shares.append(share))
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, 1)
    assert len(set(shares)) > 20


class CancelledError(Exception):
    pass


@pytest.mark.parametrize("when", ["simulations", "audit_blocks.csv", "schedule.xlsx", "notes.json"])
def test_cancelling_leaves_nothing(tmp_path, when):
    def progress(share, stage):
        if when in stage:
            raise CancelledError

    with pytest.raises(CancelledError), output_folder(tmp_path / "new" / "out") as open_file:
        write_schedule(plan_of(), DUMMY, open_file, simulations=2, progress=progress)
    assert list(tmp_path.iterdir()) == []


def test_a_schedule_that_appears_meanwhile_is_not_overwritten(tmp_path):
    def rival(share, stage):
        (tmp_path / "schedule.csv").write_text("theirs")

    with pytest.raises(ScheduleError, match="never overwritten"), output_folder(tmp_path) as open_file:
        write_schedule(plan_of(), DUMMY, open_file, progress=rival)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("schedule.csv", "theirs")]
