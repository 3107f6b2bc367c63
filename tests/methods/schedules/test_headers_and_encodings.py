import pytest

from randomization.methods.schedules import ScheduleError, parse_lists, parse_plan
from tests.methods.schedules.helpers import BY_SITE, SMALLEST, plan_of, xlsx_of


@pytest.mark.parametrize("mark", ["?", " ?", ":", "*", " (Y/N)", "? (yes/no)"])
def test_a_header_may_be_written_as_a_question(mark):
    tabs = {
        **SMALLEST,
        "Blocks": f"BlockKind,Treatments,Permute{mark}\nK,AAPP,Y\n",
        "Schemes": f"Scheme,SuperBlock,BlockKind,Count,Replacement{mark}\nS,1,K,5,N\n",
        "Study": f"Key,Value\nShuffleIds{mark},Y\n",
    }

    for plan in plan_of(**tabs), parse_plan({"w.xlsx": xlsx_of(tabs)}):
        (row,) = plan.schemes["S"].rows
        assert (row.kind.count, row.replacement, plan.shuffle_ids, plan.warnings) == (6, False, True, ())


def test_csv_tabs_and_tables_are_read_in_the_stated_encoding():
    tabs = {**SMALLEST, **BY_SITE, "Strata": "Stratum,Kind,site\nN,Site,Łódź\n"}
    files = {f"{tab}.csv": text.encode("cp1250") for tab, text in tabs.items()}
    table = {"t.csv": "redcap_randomization_group,site\nA,Łódź\nP,Łódź\n".encode("cp1250")}

    for read, given in (parse_plan, files), (parse_lists, table):
        assert read(given, encoding="cp1250").lists[0].factors == {"site": "Łódź"}
        with pytest.raises(ScheduleError, match="line 2"):
            read(given)
