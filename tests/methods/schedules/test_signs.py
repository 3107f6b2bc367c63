import random
from collections import Counter

import pytest

from randomization.methods.schedules.signs import ArmList, signs_in
from tests.methods.schedules.sound_tables import PROCEDURES, blocks, simple, sound_table

EVEN, TWO_TO_ONE, THREE = {"A": 1, "P": 1}, {"A": 2, "P": 1}, {"A": 1, "C": 1, "P": 1}


def kinds(*lists, ratio=EVEN):
    return [sign.kind for sign in signs_in([ArmList(f"list {at}", arms, ratio) for at, arms in enumerate(lists)])]


def drawn(rng, length, balls="AP", multiples=(2, 3)):
    return "".join(blocks(*multiples)(rng, list(balls), length))


def sorted_blocks(rng, length, balls="AP", multiples=(1, 2, 3)):
    return "".join("".join(sorted(balls * rng.choice(multiples))) for _ in range(length))[:length]


def renamed(arms, old, new):
    return arms.translate(str.maketrans(old, new))


@pytest.mark.parametrize(
    ("arms", "ratio", "kind"),
    [
        ("A" * 50 + "P" * 50, EVEN, "sorted"),
        ("P" * 12 + "A" * 12, EVEN, "sorted"),
        ("A" * 12 + "P" * 12, None, "sorted"),
        ("A" * 16 + "P" * 8, TWO_TO_ONE, "sorted"),
        ("A" * 6 + "C" * 6 + "P" * 6, THREE, "sorted"),
        ("A" * 60, EVEN, "ratio"),
        ("AP" * 12, EVEN, "repeats"),
        ("AP" * 30 + "A", None, "repeats"),
        ("AAPP" * 6, EVEN, "sorted blocks"),
        ("AAPP" * 7, EVEN, "repeats"),
        ("APPA" * 10, EVEN, "repeats"),
        ("AAPPPPAA" * 5, EVEN, "repeats"),
        ("ACP" * 8, THREE, "repeats"),
        ("APA" * 10, TWO_TO_ONE, "repeats"),
    ],
)
def test_a_typed_list_shows_its_sign(arms, ratio, kind):
    assert kind in kinds(arms, ratio=ratio)


def _spliced(rng, middle):
    return [drawn(rng, 100) + middle + drawn(rng, 100)]


SPOILED = {
    "sorted blocks of 2, 4 and 6": (lambda r: [sorted_blocks(r, 60)], EVEN, "sorted blocks"),
    "sorted blocks of 2 and 4": (lambda r: [sorted_blocks(r, 80, multiples=(1, 2))], EVEN, "sorted blocks"),
    "sorted blocks of 4 and 6": (lambda r: [sorted_blocks(r, 40, multiples=(2, 3))], None, "sorted blocks"),
    "sorted blocks of three arms": (lambda r: [sorted_blocks(r, 48, "ACP")], THREE, "sorted blocks"),
    "sorted blocks of 2:1": (lambda r: [sorted_blocks(r, 60, "AAP")], TWO_TO_ONE, "sorted blocks"),
    "sorted blocks in short strata": (lambda r: [sorted_blocks(r, 20) for _ in range(12)], EVEN, "sorted blocks"),
    "sorted blocks after sound ones": (
        lambda r: [drawn(r, 96, "AP", [2]) + sorted_blocks(r, 300)],
        EVEN,
        "sorted blocks",
    ),
    "a copy in two strata": (lambda r: [drawn(r, 24)] * 2, EVEN, "copied"),
    "a copy in many short strata": (lambda r: [drawn(r, 6, "AP", [3])] * 12, EVEN, "copied"),
    "a copy in two of many": (lambda r: [drawn(r, 60)] * 2 + [drawn(r, 60) for _ in range(50)], EVEN, "copied"),
    "mirror images": (lambda r: [one := drawn(r, 40), renamed(one, "AP", "PA")], EVEN, "copied"),
    "three arms rotated": (lambda r: [one := drawn(r, 30, "ACP"), renamed(one, "ACP", "CPA")], THREE, "copied"),
    "a copy that starts later": (lambda r: [one := drawn(r, 120), drawn(r, 12) + one[:100]], EVEN, "copied"),
    "a list pasted below itself": (lambda r: [drawn(r, 40) * 2], EVEN, "repeats"),
    "a long period": (lambda r: [(drawn(r, 500) * 3)[:1200]], EVEN, "repeats"),
    "alternation in the middle": (lambda r: _spliced(r, "AP" * 40), EVEN, "copied"),
    "a long run in the middle": (lambda r: _spliced(r, "A" * 24), EVEN, "sorted"),
    "a sorted piece in the middle": (lambda r: _spliced(r, "A" * 16 + "P" * 16), EVEN, "sorted"),
    "one sorted stratum": (lambda r: ["A" * 15 + "P" * 15] + [drawn(r, 30) for _ in range(99)], EVEN, "sorted"),
    "blocks of 2:1": (lambda r: [drawn(r, 60, "AAP", [1])], EVEN, "ratio"),
    "mixed blocks of 2:1": (lambda r: [drawn(r, 90, "AAP", [1, 2])], EVEN, "ratio"),
    "blocks of 3:2": (lambda r: [drawn(r, 100, "AAAPP", [1])], EVEN, "ratio"),
    "blocks of 1:1": (lambda r: [drawn(r, 60, "AP", [2])], TWO_TO_ONE, "ratio"),
    "short strata of 2:1": (lambda r: [drawn(r, 12, "AAP", [1]) for _ in range(5)], EVEN, "ratio"),
    "one stratum of 2:1": (lambda r: [drawn(r, 60, "AAP", [1])] + [drawn(r, 60) for _ in range(5)], EVEN, "ratio"),
    "a coin of 2:1": (lambda r: [simple(r, "AAP", 400)], EVEN, "ratio"),
    "an arm missing from a stratum": (lambda r: [drawn(r, 36), drawn(r, 36, "ACP")], THREE, "ratio"),
    "an arm for each site": (lambda r: ["A" * 20, "P" * 20], None, "ratio"),
}


@pytest.mark.parametrize("name", SPOILED)
def test_a_spoiled_table_shows_its_sign_whatever_was_drawn(name):
    make, ratio, kind = SPOILED[name]

    missed = [seed for seed in range(20) if kind not in kinds(*make(random.Random(seed)), ratio=ratio)]

    assert missed == []


def test_the_message_says_where_and_what():
    sound = drawn(random.Random(1), 40)

    (sign,) = signs_in([ArmList("north", sound, EVEN), ArmList("south", "AAPP" * 10, EVEN)])

    assert sign.text == "One pattern repeats from start to end, in south (A, A, P, P, again and again)."


@pytest.mark.parametrize("tables_each", [250, pytest.param(5_000, marks=pytest.mark.slow)])
def test_fewer_than_one_sound_table_in_a_thousand_shows_a_sign(tables_each):
    rng = random.Random(12)

    refused = Counter(name for name in PROCEDURES for _ in range(tables_each) if signs_in(sound_table(rng, name)))

    assert refused.total() < tables_each * len(PROCEDURES) / 1_000
    assert max(refused.values(), default=0) < max(tables_each / 1_000, 3)


@pytest.mark.parametrize("multiples", [(1,), (2,), (1, 2), (1, 2, 3)])
def test_a_table_without_its_used_rows_is_still_sound(multiples):
    rng = random.Random(3)
    tables = [
        [drawn(rng, 48, "AP", multiples)[rng.randrange(12) :] for _ in range(rng.choice([1, 8]))] for _ in range(150)
    ]

    assert [table for table in tables if kinds(*table)] == []
