from io import StringIO

import pytest
from django.core.management import CommandError

from randomization.management.commands.schedule import Command
from randomization.methods.schedules import read_lists, read_plan

from .helpers import BLOCKS, EXAMPLE, LIVE, SEED_VALUES, SMALLEST, written, xlsx_of


def run(workbook, out, *options, seeds=SEED_VALUES):
    """Without call_command, which would need Django's settings: the command itself must not."""
    stdout, stderr = StringIO(), StringIO()
    command = Command(stdout, stderr, no_color=True)
    arguments = map(str, [workbook, "--seeds", *seeds, "--out", out, *options])
    command.execute(**vars(command.create_parser("trialdraw", "schedule").parse_args(list(arguments))))
    return stdout.getvalue(), stderr.getvalue()


def test_the_command_writes_a_folder_that_can_be_served(tmp_path):
    stdout, _ = run(EXAMPLE, tmp_path / "out", "--live", "--simulations", 2)
    assert stdout.startswith("A live schedule: 440 places in 6 lists.\n")
    expected = written(read_plan(EXAMPLE), LIVE, simulations=2)
    assert {file.name for file in (tmp_path / "out").iterdir()} == {*expected, "schedule.xlsx"}
    assert (tmp_path / "out" / "simulations.csv").read_bytes() == expected["simulations.csv"]
    assert read_lists(tmp_path / "out").run_type == "live"


def test_a_schedule_is_a_dummy_by_default_and_warnings_go_to_stderr(tmp_path):
    workbook = tmp_path / "design.xlsx"
    workbook.write_bytes(xlsx_of({**SMALLEST, "Blocks": BLOCKS + "K,AAP,Y\nL,APP,Y\n"}))
    stdout, stderr = run(workbook, tmp_path)
    assert stdout.startswith("A dummy schedule")
    assert "Warning: Schemes, row 2" in stderr
    assert "Warning" not in stdout


def test_an_earlier_schedule_is_never_overwritten(tmp_path):
    run(EXAMPLE, tmp_path, "--no-workbook")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(CommandError, match="never overwritten"):
        run(EXAMPLE, tmp_path, "--live")
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_refusal_names_every_fault_and_writes_nothing(tmp_path):
    with pytest.raises(CommandError, match=r"(?s)Seed 1 must.*Seed 4 must.*does not exist"):
        run(tmp_path / "absent.xlsx", tmp_path / "out", seeds=[0, 1, 1, "x"])
    with pytest.raises(CommandError, match="100,000 simulations"):
        run(EXAMPLE, tmp_path / "out", "--simulations", 10**9)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("out", "cause"), [("file", "is a file"), ("file/below", "cannot be written")])
def test_a_folder_that_cannot_be_made_is_refused(tmp_path, out, cause):
    (tmp_path / "file").touch()
    with pytest.raises(CommandError, match=cause):
        run(EXAMPLE, tmp_path / out)
