"""The file of chances, as statisticians really save it."""

import io

import pytest

from randomization.models import Randomization
from randomization.simple.reading import read_chances
from tests.simple.support import simple_project
from trials.dictionary.schema import SITE
from trials.errors import Refusal
from trials.tables import write_workbook

pytestmark = pytest.mark.django_db
ROWS = {("F",): {"A": "0.56", "P": "0.44"}, ("M",): {"A": "0", "P": "1"}}


def read(content, strata=("sex",), encoding="utf-8", **design):
    project = simple_project(strata=list(strata), **design)
    data = content if isinstance(content, bytes) else content.encode(encoding)
    return read_chances(project, Randomization(project).version().spec, data, "c.csv", encoding)


@pytest.mark.parametrize(
    "content",
    [
        "sex,A,P\nF,0.56,0.44\nM,0,1\n",
        "\ufeffInterim 2\r\n\r\nSex;a;p\r\nFemale;0,56;0,44\r\n\r\nMale;0,000;1,000\r\n",
        "P\tA\tSEX\n44%\t56 %\tF\n100%\t0%\tM\n",
        "sex,Aspirin,Placebo (P)\nF,5.6e-01,.44\nM,1e-300,1.000\n",
        "sex,A,P\nF,0.5600000000000001,0.43999999999999995\nM,0.0,1.0\n",
    ],
)
def test_every_usual_spelling_gives_the_same_table(content):
    assert read(content).rows == ROWS


def test_a_workbook_and_a_stated_encoding():
    write_workbook(stream := io.BytesIO(), {"Chances": (["sex", "A", "P"], [["F", 0.56, 0.44], ["M", 0, 1]])})

    assert read(stream.getvalue()).rows == ROWS
    assert read("Données\nsex,A,P\nF,0.56,0.44\nM,0,1\n", encoding="windows-1252").rows == ROWS


def test_a_calculated_stratum_is_matched_by_value_and_needs_all_its_levels():
    assert list(read("band,A,P\n1.0,1,0\n02,0,1\n", ["band"]).rows) == [("1",), ("2",)]
    with pytest.raises(Refusal, match="No row is for Age band: 2"):
        read("band,A,P\n1,1,0\n", ["band"])


def test_a_misspelled_site_is_named():
    with pytest.raises(Refusal, match='Row 4: no site has the code or name "nrth"'):
        read("site,A,P\nnorth,1,0\nsouth,1,0\nnrth,0,1\n", [SITE])


@pytest.mark.parametrize("row", ["0.333,0.333,0.333", "0.334,0.334,0.333"])
def test_a_row_may_be_off_by_a_thousandth(row):
    assert len(read(f"A,P,C\n{row}\n", codes="APC").rows) == 1


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("sex,A,P\nF,0.5,0.5\nM,0.5,0.4989\n", "Row 3: the chances add up to 0.9989, not to 1 (within 0.001)."),
        ("A,P\n0.5,0.5011\n", "add up to 1.0011"),
        ("A,P\n0,0\n", "add up to 0,"),
        ("A,P\n56,44\n", "Write 56% or 0.56"),
        ("A,P\n-0.1,1.1\n", 'the chance of A, "-0.1", is not a number from 0 to 1'),
        ("A,P\nNaN,1\n", '"NaN", is not a number'),
        ("A,P\n1e999,0\n", "is not a number"),
        ("A,P\n,1\n", "the chance of A is blank"),
        ("sex,A\nF,1\nM,1\n", "No column is for the arm Placebo (P)"),
        ("A,P,C\n1,0,0\n", 'The column "C" is neither an arm (A and P) nor a stratum (sex)'),
        ("smoker,A,P\n1,1,0\n0,1,0\n", 'The column "smoker" is neither'),
        ("A,Aspirin,P\n1,0,0\n", "are both A"),
        ("sex,A,P\nF,1,0\n", "No row is for Sex: Male."),
        ("sex,A,P\nF,1,0\nM,1,0\nFemale,0,1\n", "Row 4: row 2 already gives the chances for the same stratum."),
        ("A,P\n1,0\n0,1\n", "for everybody, since no column names a stratum"),
        ("sex,A,P\nF,1,0\nX,1,0\n", 'Row 3: the sex "X"'),
        ("sex,A,P\nF,1,0\n,1,0\n", "Row 3: sex is blank."),
        ("sex,A,P\n", "It has 0 rows"),
        ("sex,A,P\n" + "F,1,0\n" * 2_001, "It needs 1 to 2,000."),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_wrong_is_named(content, named):
    with pytest.raises(Refusal) as refusal:
        read(content)

    assert named in str(refusal.value)
