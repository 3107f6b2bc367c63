"""A world's dose escalation, whose superblocks wait for a release."""

import tempfile
from pathlib import Path

from randomization.lists import holds
from tests import support
from tests.lists import support as lists

WORKBOOK = {
    "Blocks": 'BlockKind,Treatments,Permute\ntwo,"A,P",Y\n',
    "Schemes": "Scheme,SuperBlock,BlockKind,Count\nS,1,two,1\nS,2,two,2\nS,3,two,2\n",
    "Cohorts": 'Cohort,Kind,Doses\nC1,Dose,"A=A, P=P"\n',
    "Segments": "Segment,CohortKind,Scheme\nEscalation,Dose,S\n",
}


def held_twice(draw, staff, hunch):
    """The second superblock was released and is used up, and "ready" waits for the third."""
    project = support.make_project("cohorts", method="list", modes=[], hold_superblocks=True)
    staff(project)
    seeds = [1 + int(draw(b"", "seed", 1, index) * 1000) for index in range(4)]
    with tempfile.TemporaryDirectory() as scratch:
        (workbook := Path(scratch, "workbook")).mkdir()
        for tab, lines in WORKBOOK.items():
            (workbook / f"{tab}.csv").write_text(lines)
        out = Path(scratch, "out")
        assert support.command("schedule", workbook, "--seeds", *seeds, "--out", out, "--no-workbook")[1] is None
        assert lists.activate(out, slug="cohorts") is None
    records = [support.put(project, name) for name in [*"123456", "ready"]]
    support.allocate(project, *records[:2])
    holds.release(support.signer(project, "statistician").access, "Escalation, C1", 2, reason=hunch)
    *_, refused = support.allocate(project, *records[2:])
    assert refused.failure.code == "superblock_held"
    return project
