import json
import pickle
from dataclasses import asdict

import pytest

from randomization.methods.schedules import ScheduleError, parse_plan, read_plan, summarize

from .helpers import (
    BLOCKS,
    BY_SITE,
    EXAMPLE,
    SCHEMES,
    SEGMENTS,
    SMALLEST,
    faults_of,
    plan_of,
    schedule_of,
    xlsx_of,
)

BY_DOSE = {"Segments": SEGMENTS + "Main,,Dose,,S\n"}
TWO_SCHEMES = SCHEMES + "S,1,K,5,\nT,1,K,2,\n"

REFUSALS = [
    ({"Schemes": SCHEMES + "S,1,k,5,\n"}, "Schemes, row 2", "Unknown BlockKind 'k'"),
    ({"Segments": SEGMENTS + "Main,,,,T\n"}, "Segments, row 2", "Unknown Scheme 'T'"),
    ({"Segments": SEGMENTS + "Main,Site,,,S\n"}, "Segments, row 2", "Unknown StrataKind"),
    (BY_DOSE, "Segments, row 2", "Unknown CohortKind"),
    ({"Treatments": "Code\nA\nB\n"}, "Blocks, row 2", "Unknown code 'P'"),
    ({"Treatments": "Code\nA\nP\nA\n"}, "Treatments, row 4", "earlier row"),
    ({"Treatments": "Code\nA\nP\nAP\n"}, "Blocks, row 2", "one code or several"),
    ({"Blocks": BLOCKS + "K,AAPP,Y\nK,AP,Y\n"}, "Blocks, row 3", "Mixed lengths"),
    ({"Blocks": BLOCKS + "K,AP,N\nK,PA,N\nK,AP,N\n"}, "Blocks, row 4", "repeated from row 2"),
    ({"Blocks": BLOCKS + "K,AP,N\nK,PA,Y\n"}, "Blocks, row 2", "repeated"),
    ({"Blocks": BLOCKS + "K,AAPP,Y\nK,AAAP,X\n"}, "Blocks, row 3", "excludes nothing"),
    ({"Blocks": BLOCKS + "K,AAPP,Y\nK,AAPP,X\nK,AAPP,X\n"}, "Blocks, row 4", "excludes nothing"),
    ({"Blocks": BLOCKS + "K,AP,Y\nK,AP,X\nK,PA,X\n"}, "Blocks, row 2", "left empty"),
    ({"Blocks": BLOCKS + "K,AP,N\nK,AP,X\n"}, "Blocks, row 2", "left empty"),
    ({"Blocks": BLOCKS + f"K,{'AP' * 18},Y\n"}, "Blocks, row 2", "over 2^32"),
    ({"Blocks": BLOCKS + f"K,{'A' * 1001},N\n"}, "Blocks, row 2", "limit of 1,000"),
    ({"Blocks": BLOCKS + "K,AAPP,\n"}, "Blocks, row 2", "Permute is blank"),
    ({"Blocks": BLOCKS + 'K,"A,,P",Y\n'}, "Blocks, row 2", "is blank"),
    ({"Blocks": BLOCKS + "K,A A P P,Y\n"}, "Blocks, row 2", "one code or several"),
    ({"Blocks": BLOCKS + "K,1.2,Y\n"}, "Blocks, row 2", "one code or several"),
    ({"Blocks": BLOCKS + "K,Drug,N\nL,AAPP,Y\n"}, "Blocks, row 3", "one code or several"),
    ({"Blocks": BLOCKS}, "Blocks", "missing or has no rows"),
    ({"Blocks": "BlockKind,Treatments\nK,AP\n"}, "Blocks", "Permute is missing"),
    ({"Blocks": BLOCKS + 'K,"A,P,Y\n'}, "Blocks", "double quote"),
    ({"Schemes": SCHEMES + "S,1,K,7,N\n"}, "Schemes, row 2", "only 6 patterns"),
    ({"Schemes": SCHEMES + "S,1,K,0,\n"}, "Schemes, row 2", "Count is '0'"),
    ({"Schemes": SCHEMES + "S,1,K,1.000,\n"}, "Schemes, row 2", "Count is '1.000'"),
    ({"Schemes": SCHEMES + "S,,K,5,\n"}, "Schemes, row 2", "SuperBlock is blank"),
    ({"Schemes": SCHEMES + "S,1,K,5,maybe\n"}, "Schemes, row 2", "Give Y or N"),
    ({"Schemes": SCHEMES + "S,1,K,500001,\n"}, "Schemes, row 2", "limit is 2,000,000"),
    ({**BY_SITE, "Schemes": SCHEMES + "S,1,K,250001,\n"}, "Segments", "limit is 2,000,000"),
    ({"Schemes": "Scheme,SuperBlock,BlockKind,Count,Replacment\nS,1,K,5,N\n"}, "Schemes", "misspelt Replacement"),
    ({"Segments": SEGMENTS + "Main,,,,S\nMain,,,,S\n"}, "Segments, row 3", "on row 2 too"),
    ({"Segments": SEGMENTS + "Main,,,,\n"}, "Segments, row 2", "Scheme is blank"),
    ({"Segments": SEGMENTS + "Main,,,Sites,S\n"}, "Segments, row 2", "Outer is 'Sites'"),
    ({"Segments": SEGMENTS + '"Main\nN",,,,S\n'}, "Segments, row 2", "line break"),
    ({**BY_SITE, "Strata": "Stratum,Kind\nN,Site\nN,Site\n"}, "Strata, row 3", "on row 2 too"),
    ({**BY_SITE, "Strata": "Stratum,Kind,run_type\nN,Site,x\n"}, "Strata", "cannot be called"),
    ({**BY_DOSE, "Cohorts": "Cohort,Kind,Doses\nC,Dose,B=D10\n"}, "Cohorts, row 2", "unknown code 'B'"),
    ({**BY_DOSE, "Cohorts": "Cohort,Kind,Doses\nC,Dose,D10\n"}, "Cohorts, row 2", "cannot read"),
    ({**BY_SITE, "Strata": "Stratum,Kind\nN,Site\nS,site\n"}, "Strata, row 3", "Spell them alike"),
    ({"Schemes": "Scheme,SuperBlock,BlockKind,Count,Replace\nS,1,K,5,N\n"}, "Schemes", "'Replace' looks like"),
    ({"Study": "Key,Value\nSeed,1\n"}, "Study, row 2", "Unknown Key"),
    (
        {
            "Schemes": TWO_SCHEMES,
            "Strata": "Stratum,Kind,Scheme\nN,Site,S\n",
            "Cohorts": "Cohort,Kind,Scheme\nC,Dose,T\n",
            "Segments": SEGMENTS + "Main,Site,Dose,,S\n",
        },
        "Strata, row 2",
        "(Cohorts, row 2) name different schemes",
    ),
    (
        {
            "Strata": "Stratum,Kind\n" + "".join(f"{number},Site\n" for number in range(150)),
            "Cohorts": "Cohort,Kind\n" + "".join(f"{number},Dose\n" for number in range(150)),
            "Segments": SEGMENTS + "Main,Site,Dose,,S\n",
        },
        "Segments",
        "22,500 lists",
    ),
]


@pytest.mark.parametrize(("tabs", "where", "cause"), REFUSALS, ids=[case[2] for case in REFUSALS])
def test_a_fault_is_reported_once_with_its_place(tabs, where, cause):
    (fault,) = faults_of(**tabs)
    assert fault.startswith(f"{where}: ")
    assert cause in fault


@pytest.mark.parametrize("form", ["csv", "xlsx"])
def test_all_faults_are_reported_together(form):
    tabs = {
        "Study": "Key,Value\nIdFormat,{x}\n",
        "Blocks": BLOCKS + "K,AAPP,Y\nL,AP,Y\n\nL,APP,Y\n",
        "Schemes": SCHEMES + "S,1,K,9,N\nS,1,M,x,\n",
        "Cohorts": "Cohort,Kind,Kind\nC,Dose,Dose\n",
        "Segments": SEGMENTS + "Main,Site,Dose,,T\n",
    }
    files = {"a.xlsx": xlsx_of(tabs)} if form == "xlsx" else {f"{tab}.csv": tabs[tab].encode() for tab in tabs}
    with pytest.raises(ScheduleError) as refusal:
        parse_plan(files)
    assert [(fault.tab, fault.row) for fault in pickle.loads(pickle.dumps(refusal.value)).faults] == [
        ("Blocks", 5),
        ("Cohorts", None),
        ("Schemes", 2),
        ("Schemes", 3),
        ("Schemes", 3),
        ("Segments", 2),
        ("Segments", 2),
        ("Study", 2),
    ]


@pytest.mark.parametrize("content", [b"", b"PK\x03\x04 cut short", b"plain text"])
def test_a_file_that_is_no_workbook_is_one_fault(content):
    with pytest.raises(ScheduleError, match=r"^design\.xlsx [^\n]*$"):
        parse_plan({"design.xlsx": content})


def test_names_of_tabs_and_columns_match_loosely():
    files = {
        "upload/BLOCKS.CSV": b"\xef\xbb\xbfpermute;Block Kind;TREATMENTS\r\ny;K;A, A, P, P\r\n",
        "schemes.csv": b"My schemes\n\ncount,scheme,block_kind,superblock\n5.0,S,K,1\n",
        "Segments.csv": b"scheme,segment\nS,Main\n",
        "Cohorts.csv": b"",
        "Stratta.csv": b"",
    }
    plan = parse_plan(files)
    assert schedule_of(plan) == schedule_of(plan_of())
    assert plan.warnings == (
        "Stratta.csv: This is not a CSV file named after a tab, and is ignored. Did you mean 'Strata'?",
    )


@pytest.mark.parametrize(
    ("rows", "treatments", "codes", "size"),
    [
        ("K,aapp,Y\nK,ppaa,X\n", "", ("a", "p"), 4),
        ("K,Active,N\nK,Placebo,N\n", "", ("Active", "Placebo"), 1),
        ("K,1122,Y\n", "Code\n1\n2\n", ("1", "2"), 4),
        ("K,AB,N\nK,BA,N\n", "", ("A", "B"), 2),
        ("K,AB,N\nK,BA,N\n", "Code\nAB\nBA\n", ("AB", "BA"), 1),
    ],
)
def test_cells_without_commas(rows, treatments, codes, size):
    kind = plan_of(Blocks=BLOCKS + rows, Treatments=treatments).kinds["K"]
    assert (kind.codes, kind.size) == (codes, size)


PARTNERS = BLOCKS + "K,AAP,Y\nL,APP,Y\n"
SINGLES = BLOCKS + "K,A,N\nL,P,N\n"
WARNINGS = [
    ({"Blocks": BLOCKS + "K,aapp,N\nK,ppaa,N\n"}, "row 2: 'aapp' is read as one code"),
    ({"Blocks": BLOCKS + "K,A A P P,N\nK,1122,N\n"}, "row 3: '1122' is read as one code"),
    ({"Blocks": BLOCKS + "K,12,N\nK,21,N\n"}, "'21' and '12' are read as two arms"),
    ({"Blocks": BLOCKS + 'K,"A,A,P,p",Y\n'}, "'p' and 'P' are read as two arms"),
    ({"Blocks": BLOCKS + 'K,"A,A,P.P",Y\n'}, "'P.P' is read as one code"),
    ({"Segments": SEGMENTS + "Pe\u0301riode,,,,S\n"}, "has an accent stored apart"),
    ({"Blocks": PARTNERS}, "Schemes, row 2: Superblock 1 of scheme 'S' ends off the ratio A:P = 1:1"),
    ({"Blocks": PARTNERS, "Schemes": SCHEMES + "S,1,K,2,\nS,1,L,2,\nS,2,K,3,\nS,2,L,2,\n"}, "holds 8 A, 7 P"),
    ({"Blocks": BLOCKS + "K,AAP,Y\nL,AP,Y\n", "Schemes": SCHEMES + "S,1,K,3,\nS,1,L,3,\n"}, "ends off the ratio"),
    ({"Blocks": SINGLES, "Schemes": SCHEMES + "S,1,K,50,\nS,1,L,49,\n"}, "holds 50 A, 49 P"),
    ({"Blocks": BLOCKS + "K,AAP,Y\nK,APP,Y\n"}, "can end off the ratio"),
    ({"Blocks": BLOCKS + "K,AAPP,N\n"}, "is not random"),
    ({"Blocks": BLOCKS + "K,AA,Y\n"}, "gives everyone 'A'"),
    ({"Blocks": BLOCKS + "K,AAPP,Y\nK,PPAA,Y\n"}, "Blocks, row 3: This row adds nothing"),
    ({"Blocks": BLOCKS + "K,ACT,N\nK,PBO,N\n"}, "'PBO' is read as 3 codes"),
    ({**BY_SITE, "Strata": "Stratum,Kind\nN,Site\nS,Sight\n"}, "Strata, row 3: No segment uses the Kind 'Sight'"),
    ({"Schemes": TWO_SCHEMES}, "Schemes, row 3: Nothing uses the Scheme 'T'"),
    ({"Segments": "Segment,Scheme,Comment\nMain,S,x\n"}, "'Comment' is not one of this tab's"),
    ({**BY_SITE, "Strata": "Stratum,Kind,site\nN,Site,x\nS,Site,x\n"}, "values are those of row 2"),
    ({**BY_DOSE, "Cohorts": "Cohort,Kind,Doses\nC,Dose,A=P\n"}, "cannot tell them apart"),
]


@pytest.mark.parametrize(("tabs", "warning"), WARNINGS, ids=[case[1] for case in WARNINGS])
def test_warnings(tabs, warning):
    assert warning in "\n".join(plan_of(**tabs).warnings)


@pytest.mark.parametrize(
    ("blocks", "rows"),
    [
        (PARTNERS, "S,1,K,4,\nS,1,L,4,\n"),
        (BLOCKS + "K,AAP,Y\nL,AAAAPP,Y\n", "S,1,K,4,\nS,2,L,1,\n"),
        (SINGLES, "S,1,K,40,\nS,1,L,20,\n"),
        (BLOCKS + "K,AAP,Y\nK,APP,Y\n", "S,1,K,6,N\n"),
    ],
)
def test_a_scheme_that_keeps_its_ratio_draws_no_warning(blocks, rows):
    assert plan_of(Blocks=blocks, Schemes=SCHEMES + rows).warnings == ()


def test_the_summary_says_what_was_understood():
    summary = json.loads(json.dumps(asdict(summarize(read_plan(EXAMPLE)))))
    assert (summary["places"], summary["factors"], len(summary["lists"])) == (440, ["site"], 6)
    assert summary["lists"][3] == {
        "name": "Main/S/",
        "segment": "Main",
        "stratum": "S",
        "cohort": "",
        "factors": {"site": "south"},
        "scheme": "RBC246",
        "length": 100,
        "superblocks": 1,
        "blocks": 25,
        "block_sizes": [2, 4, 6],
        "expected_counts": {"A": 50, "P": 50},
        "ratio": "A:P = 1:1",
        "lowest_id": "141",
        "highest_id": "240",
        "procedures": [],
    }


def test_a_plan_has_one_fingerprint_in_every_file_format():
    assert parse_plan({"a.xlsx": xlsx_of(SMALLEST)}).fingerprint == plan_of().fingerprint
    assert plan_of(Schemes=SCHEMES + "S,1,K,5,N\n").fingerprint != plan_of().fingerprint


@pytest.mark.parametrize("tab", ["Studies", "Study info", "Study (2)"])
def test_a_workbooks_misnamed_tab_draws_a_warning_and_one_of_notes_none(tab):
    tabs = SMALLEST | {tab: "Key,Value\nShuffleIds,Y\n", "Notes": "Remember\nthis\n"}

    assert parse_plan({"w.xlsx": xlsx_of(tabs)}).warnings == (f"{tab}: This tab is ignored. Did you mean 'Study'?",)
