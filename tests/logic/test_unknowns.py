"""A rule or a formula is relied on only if it comes out the same whatever the unknown answers are."""

import random
from collections import Counter
from itertools import product

import pytest

from tests.redcap.study import field
from trials.dictionary.branching import conditions
from trials.dictionary.calculations import recalculate
from trials.dictionary.record import RecordValues
from trials.dictionary.schema import EventSpec, Schema
from trials.dictionary.unknowns import Unknowns
from trials.logic import parse
from trials.logic.possible import Doubt

FIELDS = [
    field("record_id"),
    *(field(name, "yesno") for name in "abc"),
    *(field(name, validation="number") for name in ("x", "y", "egfr")),
    field("free"),
    field("also"),
    field("pain", "slider"),
    field("sex", "radio", "F, Female | M, Male"),
    field("preg", "yesno", branching='[sex] = "F"'),
    field("weeks", validation="integer", branching="[preg] = 1"),
    field("ecog", "radio", "0, None | 1, Some | 2, More | UNK, Unknown | OTH, Other"),
    field("grade", "radio", "A, Mild | B, Moderate | C, Severe | UNK, Unknown"),
    field("dob", validation="date_dmy"),
    field("onset", validation="datetime_dmy"),
    field("tm", validation="time"),
    field("either", "yesno", branching="[other] <> 1"),
    field("other", "yesno", branching="[either] <> 1"),
    field("ok", "calc", "if([egfr] < 30, 0, 1)"),
    field("guarded", "calc", 'if([egfr] = "", "", if([egfr] < 30, 0, 1))'),
    field("lenient", "calc", 'if([egfr] = "", 1, if([egfr] < 30, 0, 1))'),
    field("ratio", "calc", "[x] / [y]"),
    field("of_women", "calc", 'if([sex] = "F", [x], "")'),
    field("copy", "calc", "[free]"),
    field("same_as_a", "calc", "[a]"),
    field("a_or_b", "calc", 'if([x] > 0, [same_as_a], if([x] < 0, [b], ""))'),
    field("scored", "calc", "if([a] = 1, 5, [b])"),
    field("sx", "checkbox", "1, Cough | 2, Fever", form="history"),
    field("drugs", "checkbox", "1, Warfarin | 9, None", form="history", required=True),
    field("taken_by", form="history"),
]


def schema_with(fields, events=()):
    return Schema({"visit": "Visit", "history": "History"}, {each.name: each for each in fields}, events)


SCHEMA = schema_with(FIELDS)


def unknowns(held, schema=SCHEMA):
    return Unknowns(schema, recalculate(schema, RecordValues().updated(held)), schema.now(""))


def unanswered(question):
    return Doubt(question, is_unanswered=True)


def unusable(question):
    return Doubt(question, is_unanswered=False)


@pytest.mark.parametrize(
    ("rule", "held", "expected"),
    [
        ("[a] <> 1", "", unanswered("a")),
        ("[a] = 1 or [b] = 1", "a=1", True),
        ("[a] = 1 or [b] = 1", "a=0", unanswered("b")),
        ("[a] = 1 and [b] = 1", "b=0", False),
        ("([b] = 1 or [a] = 1) and [c] <> 1", "a=1", unanswered("c")),
        ("[a] <> 1 or [a] <> 0", "", True),
        ('[x] > if([sex] = "M", 13, 12)', "x=15", True),
        ('[x] > if([sex] = "M", 13, 12)', "x=12.5", unanswered("sex")),
        ('([sex] = "M" and [x] > 13) or ([sex] <> "M" and [x] > 12)', "x=15", True),
        # True for any answer, but false as it is stored, which is what a replay would find.
        ("[pain] <= 100", "", unanswered("pain")),
        ("[pain] > 100", "", False),
        # Tests for a blank.
        ('[a] = "" or [a] = 0', "", True),
        ('[x] <> "" and [x] > 5', "", False),
        ('[x] = "" or [y] <> 5', "x=1", unanswered("y")),
        ('[x] + [y] = "" or [x] + [y] < 5', "x=1", True),
        ('sum([x], [y]) = "" or sum([x], [y]) < 5', "", True),
        ('sum([x], [y]) = "" or sum([x], [y]) < 5', "x=1", unanswered("y")),
        # Branching.
        ("[preg] <> 1", "sex=M", True),
        ("[preg] <> 1", "sex=F", unanswered("preg")),
        ("[preg] <> 1", "", unanswered("sex")),
        ("[preg] <> 1", "preg=0", True),
        ("[preg] <> 1", "sex=M;preg=1", False),
        ("[preg] = 0", "sex=M", False),
        ("if([weeks] > 12, 0, 1)", "sex=M", True),
        ("if([weeks] > 12, 0, 1)", "sex=F", unanswered("preg")),
        ("[either] <> 0", "other=1", True),
        ("[either] <> 0", "", unanswered("either")),
        # Calculated fields.
        ("[ok] = 1", "a=1", unanswered("egfr")),
        ('[ok] <> "" and [ok] = 1', "a=1", unanswered("egfr")),
        ("[ok] = 1", "egfr=45", True),
        ("[ok] < 2", "a=1", True),
        ("[guarded] <> 0", "a=1", unanswered("egfr")),
        ('[guarded] = "" or [guarded] = 1', "a=1", True),
        ("[lenient] = 1", "a=1", True),
        ('[ratio] = "" or [ratio] < 2', "x=1", True),
        ('[of_women] = "" or [of_women] < 2', "x=5", unanswered("sex")),
        ("[of_women] <> 5", "sex=M", True),
        ("[copy] >= 18", "free=9 years", unusable("free")),
        # A choice that a formula passes on is still a choice.
        ('[same_as_a] <> "Yes"', "a=1", unusable("a")),
        ('[a_or_b] <> "Yes"', "x=1;a=1", unusable("a")),
        ('if([x] > 0, [a], [b]) <> "Yes"', "x=0;b=1", unusable("b")),
        ("[same_as_a] <> 1", "a=0", True),
        ("[scored] = 5", "a=1", True),
        # Functions.
        ("sum([a], [b], [c]) < 2", "a=1;b=0", unanswered("c")),
        ("sum([a], [b], [c]) >= 2", "a=1;b=1", True),
        ("sum([a], [preg]) < 2", "a=1;sex=M", True),
        ("sum([a], [free]) < 2", "a=1;free=two", unusable("free")),
        ("max([x], [y]) > 5", "x=7", True),
        ("max([x], [y]) < 9", "x=7", unanswered("y")),
        ("min([x], [y]) > 9", "x=7", False),
        ("mean([x], [a]) > 3", "x=7", True),
        ("round([x] / 10) <> 3", "", unanswered("x")),
        ("if([ratio] > 2, 0, 1)", "x=1;y=0", unusable("y")),
        ("if([y] = 0, 1, [ratio] < 2)", "x=1;y=0", True),
        ('[ratio] = "" or [ratio] < 2', "x=1;y=0", True),
        ("sqrt([x]) <> 2", "x=-4", unusable("x")),
        ('if(datediff([dob], "2026-01-01", "y") < 18, 0, 1)', "", unanswered("dob")),
        ('if(datediff([dob], [free], "y") < 18, 0, 1)', "dob=2020-01-01;free=last May", unusable("free")),
        ('datediff([dob], [free], "y") > 5', "dob=2020-01-01;free=2026-01-01", True),
        # Kinds of value.
        *(("[free] >= 18", f"free={text}", unusable("free")) for text in ("9 years", "<18", "unknown", "9,5")),
        ("[free] >= 18", "free=018", True),
        ("[free] <> 17", "free=17 years", unusable("free")),
        ("[free] >= 18 or [a] = 1", "free=9 years;a=1", True),
        ("[free] >= [also]", "free=unknown;also=n/a", unusable("free")),
        ("[free]", "free=no", unusable("free")),
        ('[free] < "M"', "free=Jones", True),
        ('[free] <> "XX"', "free=12", True),
        ('[free] <= "2007-12-31"', "free=01/01/2020", unusable("free")),
        ('[free] < "9:00"', "free=10:30 pm", unusable("free")),
        ("[ecog] >= 2", "ecog=UNK", unusable("ecog")),
        ("[ecog] <> 2", "ecog=UNK", unusable("ecog")),
        ("[ecog] >= 2", "ecog=OTH", unusable("ecog")),
        ("[ecog] <> 2", "ecog=OTH", True),
        ('[ecog] = "UNK" or [ecog] < 2', "ecog=UNK", True),
        ('[ecog] <> "UNK" and [ecog] >= 2', "ecog=UNK", False),
        ('[grade] >= "B"', "grade=C", True),
        ('[grade] >= "B"', "grade=UNK", unusable("grade")),
        ('[dob] <= "31-12-2007"', "dob=2020-01-01", unusable("dob")),
        ('[dob] <> "01-01-2020"', "dob=2020-01-01", unusable("dob")),
        ("[dob] > 2007", "dob=2020-01-01", unusable("dob")),
        ('[dob] <= "2007-12-31"', "dob=2007-12-31", True),
        ('[tm] < "9:00"', "tm=17:00", unusable("tm")),
        ('[tm] < "09:00:00"', "tm=09:00", unusable("tm")),
        ('[tm] < "09:00:00"', "tm=08:59", True),
        ('[onset] > "2024-03-09"', "onset=2024-03-09 10:00", unusable("onset")),
        ('[onset] > "2024-03-09"', "onset=2024-03-10 10:00", True),
        ('[onset] >= "2024-03-09"', "onset=2024-03-09 10:00", True),
        # Checkboxes.
        ("[sx(1)] = 0", "a=1", unanswered("sx___1")),
        ("[sx(1)] = 0", "taken_by=JS", True),
        ("[sx(1)] = 0", "sx___1=0", True),
        ("[drugs(1)] = 0", "drugs___1=0;drugs___9=0", unanswered("drugs___1")),
        ("[drugs(1)] = 0", "drugs___9=1", True),
    ],
)
def test_a_rule_is_decided_or_names_the_question(rule, held, expected):
    values = dict(pair.split("=") for pair in held.split(";") if pair)
    assert unknowns(values).condition(parse(rule), "") == expected


@pytest.mark.parametrize(
    ("reference", "held", "expected"),
    [
        ("ok", {"a": "1"}, unanswered("egfr")),
        ("ok", {"egfr": "10"}, None),
        ("lenient", {"a": "1"}, None),
        ("ratio", {"x": "1", "y": "3"}, None),
        ("ratio", {"x": "1", "y": "0"}, unusable("y")),
        ("of_women", {"x": "1"}, unanswered("sex")),
        ("copy", {"free": "9 years"}, None),
    ],
)
def test_a_calculated_level_is_relied_on_only_if_it_is_certain(reference, held, expected):
    assert unknowns(held).doubt_about(reference) == expected


def test_a_question_at_another_event_is_hidden_by_the_answers_there():
    schema = schema_with(FIELDS, tuple(EventSpec(name, name, ("visit",)) for name in ("one", "two")))
    rule = parse("[one][preg] <> 1")
    assert unknowns({"one.sex": "M", "two.sex": "F"}, schema).condition(rule, "two") is True
    assert unknowns({"one.sex": "F", "two.sex": "M"}, schema).condition(rule, "two") == unanswered("one.preg")
    assert unknowns({"two.sex": "M"}, schema).condition(parse('[one][ok] = ""'), "two") is True


def test_long_chains_and_wide_sums_are_followed():
    items = [field(f"q{number}", "yesno") for number in range(300)]
    chain = [field(f"c{number + 1}", "calc", f"[c{number}] + 0") for number in range(1100)]
    total = field("c0", "calc", f"sum({', '.join(f'[{each.name}]' for each in items)})")
    record = unknowns({"q0": "1", "q1": "1"}, schema_with([FIELDS[0], *items, total, *chain]))
    assert record.condition(parse("[c1100] >= 2"), "") is True
    assert record.condition(parse("[c1100] < 300"), "") == unanswered("q2")


ANSWERS = {
    "a": "01",
    "k": "123",
    "x": ["-7", "-0.5", "0", "1", "2", "2.5", "40"],
    "b": "01",
    "y": ["-3", "0", "2", "9"],
}


def any_number(chance, names, depth):
    if depth == 0 or chance.random() < 0.25:
        return f"[{chance.choice(names)}]" if chance.random() < 0.7 else chance.choice(["0", "1", "2", "-1", "2.5"])
    first, second, third = (any_number(chance, names, depth - 1) for _ in range(3))
    return chance.choice(
        [
            f"({first} {chance.choice('+-*/^')} {second})",
            f"{chance.choice(['sum', 'min', 'max', 'mean'])}({first}, {second}, {third})",
            f"{chance.choice(['abs', 'sqrt', 'round', 'roundup', 'rounddown', '-'])}({first})",
            f"round({first}, {second})",
            f"if({any_condition(chance, names, depth - 1)}, {first}, {second})",
        ]
    )


def any_condition(chance, names, depth):
    if depth and chance.random() < 0.4:
        first, second = (any_condition(chance, names, depth - 1) for _ in range(2))
        return f"({first} {chance.choice(['and', 'or'])} {second})"
    symbol = chance.choice(["=", "<>", "<", "<=", ">", ">="])
    return f"{any_number(chance, names, depth)} {symbol} {any_number(chance, names, 0)}"


def completions(schema, held):
    """Every way to answer what is blank or is no number. A question that turns out to be hidden stays blank."""
    open_ones = [name for name in ANSWERS if held.get(name) in (None, "lots")]
    for answers in product(*(ANSWERS[name] for name in open_ones)):
        values = RecordValues().updated(held)
        for name, answer in zip(open_ones, answers, strict=True):
            branching = conditions(schema).get(name)
            if name in held or branching is None or branching.holds(values.lookup("")):
                values = values.updated({name: answer})
        yield recalculate(schema, values)


def test_nothing_is_let_through_that_some_answers_would_change():
    chance, seen = random.Random(12), Counter()
    for _ in range(500):
        names = list(ANSWERS)
        fields = [
            field("record_id"),
            field("begun"),
            field("a", "yesno"),
            field("k", "radio", "1, One | 2, Two | 3, Three"),
            field("x"),
            field("b", "yesno", branching=any_condition(chance, ["a", "k", "x"], 0)),
            field("y", validation="number", branching=any_condition(chance, ["a", "b"], 0)),
            field("inner", "calc", any_number(chance, names, 2)),
            field("level", "calc", f"if({any_condition(chance, [*names, 'inner'], 1)}, 1, 2)"),
        ]
        schema, rule = schema_with(fields), parse(any_condition(chance, [*names, "inner", "level"], 2))
        held = {name: chance.choice(answers) for name, answers in ANSWERS.items() if chance.random() < 0.6}
        held |= {"begun": "yes"} | ({"x": "lots"} if chance.random() < 0.15 else {})
        record, cases = unknowns(held, schema), list(completions(schema, held))
        story = rule.text, held, [each.branching or each.choices_or_formula for each in fields[5:]]

        verdict, truths = record.condition(rule, ""), {rule.holds(case.lookup("")) for case in cases}
        if not isinstance(verdict, Doubt):
            assert truths == {verdict}, story
        if verdict is True:
            assert rule.holds(record.values.lookup("")), story
        for name in ("inner", "level"):
            # Text that is only copied is compared with nothing.
            if record.doubt_about(name) is None and record.values.get(name) != "lots":
                assert {case.get(name) for case in cases} == {record.values.get(name)}, story
        if len(cases) > 1:
            seen["differs" if len(truths) > 1 else "asked anyway" if isinstance(verdict, Doubt) else "decided"] += 1

    assert seen["differs"] > 80
    assert seen["decided"] > 2 * seen["asked anyway"]
