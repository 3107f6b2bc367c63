"""The paragraph for the protocol is true, and gives no block size away."""

from types import SimpleNamespace

import pytest

from randomization.methods import simulation as sim
from randomization.planning.protocol import Protocol
from tests.methods.schedules.helpers import BLOCKS, SCHEMES, plan_of

PEOPLE = sim.Frequencies({"sex": {"F": 1, "M": 1}, "smoker": {"0": 1, "1": 1}})
EQUAL = [sim.Mode("AP", sim.Rule((1, 1)), ["sex"])]


def paragraph(design):
    study = sim.Study({"": design}, PEOPLE, participants=24, trials=20)
    schema = SimpleNamespace(title=str.title, display=lambda _, value: value)
    return Protocol(schema, str, study).paragraph(design, study.summarize([study.run(0)])[""])


def lists(blocks, rows="S,1,K,12,"):
    return sim.Lists.of_plan(plan_of(Blocks=BLOCKS + blocks, Schemes=SCHEMES + rows))


def test_it_reads_the_same_whatever_the_block_size():
    assert len({paragraph(sim.StratifiedBlocks(EQUAL, repeats=repeats)) for repeats in (1, 2, 3)}) == 1
    assert paragraph(lists("K,AP,Y")) == paragraph(lists("K,AAAPPP,Y"))


@pytest.mark.parametrize(
    ("blocks", "rows", "way"),
    [
        ("K,A,N\nK,P,N", "S,1,K,24,", "simple randomization"),
        ("K,A,N\nL,P,N", "S,1,K,12,\nS,1,L,12,", "blocks of set patterns"),
        ("K,AP,N", "S,1,K,12,", "blocks of set patterns"),
        ("K,AAPP,Y\nK,AAPP,X", "S,1,K,6,", "blocks of set patterns"),
        ("K,AAPP,Y", "S,1,K,6,", "permuted blocks"),
        ("K,AAPP,Y\nL,AP,Y", "S,1,K,4,\nS,1,L,4,", "permuted blocks of varying size"),
    ],
)
def test_it_names_how_the_lists_are_made(blocks, rows, way):
    assert f"lists made by {way}." in paragraph(lists(blocks, rows))


def test_it_allows_for_the_ratio_of_any_mode():
    modes = [sim.Mode("AP", sim.Rule(ratio), ["sex"], value) for value, ratio in (("0", (1, 1)), ("1", (2, 1)))]

    assert "allowing for the ratio" in paragraph(sim.Minimization(modes, mode_factor="smoker"))


def test_it_names_the_factors_that_its_imbalance_is_of():
    said = paragraph(sim.Minimization(EQUAL))

    assert "by minimization on Sex. " in said
    assert "within every level of Sex and Smoker (95th" in said
