"""Which arm a number gives."""

import math
from collections import Counter
from fractions import Fraction

import pytest

from randomization.simple.allocator import arm_at
from tests import support
from tests.planning.support import enroll
from tests.simple.support import drawn, simple_project

# The first eight allocations under the secret abab...ab. Each number is the start of an HMAC, as a fraction in base 16:
#   printf 'trialdraw/draw/1\nsimple\n3\n0' | openssl dgst -sha256 -mac HMAC -macopt hexkey:abab...ab
# "simple": .0eee .db59 .aa5b .e449 .8296 .53aa .a134 .182c
# "fake":   .06d2 .f34f .9af9 .330c .7dec .60fc .13f6 .f31b
# A third is .5555, a half .8000 and two thirds .aaaa.
KNOWN = [
    ("AP", [1, 1], "APPPPAPA", "APPAAAAP"),
    ("AP", [2, 1], "APAPAAAA", "APAAAAAP"),
    ("AP", [4, 2], "APAPAAAA", "APAAAAAP"),
    ("PAC", [1, 1, 1], "PCACAPAP", "PCAPAAPC"),
]


@pytest.mark.parametrize("strata", [[], ["sex", support.SITE]])
@pytest.mark.parametrize(("codes", "ratios", "arms", "fakes"), KNOWN)
def test_known_answers_whatever_the_strata(db, codes, ratios, arms, fakes, strata):
    project = simple_project(codes, ratios, strata=strata)

    enroll(project, 8)

    assert (drawn(project), drawn(project, "fake_arm")) == (arms, fakes)


def test_the_diagnostics_keep_the_number_and_the_chances(db):
    project = simple_project(ratios=[3, 1])
    enroll(project, 2)

    assert support.diagnostics_of(project.run.records.get(name="r1")) == {
        "num": 2,
        "design_version": 1,
        "probabilities": {"A": 0.75, "P": 0.25},
        "random_number": (0xDB59F40BE2228171 >> 11) / 2**53,
        "stratify": False,
    }


@pytest.mark.parametrize(("first", "second"), [(1, 1), (2, 1), (3, 7), (999, 1000)])
def test_the_numbers_either_side_of_a_boundary_give_different_arms(first, second):
    weights = {"A": first, "P": second}
    boundary = math.ceil(Fraction(first, first + second) * 2**53)

    assert [arm_at(weights, each / 2**53) for each in (0, boundary - 1, boundary, 2**53 - 1)] == list("AAPP")


def test_shares_follow_the_ratio_regardless_of_the_fake_arm_and_of_the_arm_before(db):
    project, chances = simple_project("APC", [3, 2, 1]), {"A": 1 / 2, "P": 1 / 3, "C": 1 / 6}
    enroll(project, 1_800)
    arms = drawn(project)

    def is_near(count, chance):
        return abs(count - len(arms) * chance) < 3.5 * math.sqrt(len(arms) * chance * (1 - chance))

    assert all(is_near(arms.count(arm), chance) for arm, chance in chances.items())
    for others in (drawn(project, "fake_arm"), arms[1:]):
        pairs = Counter(zip(arms, others, strict=False))
        assert all(is_near(pairs[one, other], chances[one] * chances[other]) for one in "APC" for other in "APC")
