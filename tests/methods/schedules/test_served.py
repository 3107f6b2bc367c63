import pytest

from randomization.methods.schedules import (
    Place,
    ScheduleError,
    Seeds,
    extension_faults,
    output_folder,
    parse_lists,
    read_lists,
    read_output,
    read_plan,
    write_schedule,
)

from .helpers import BLOCKS, BY_SITE, DUMMY, EXAMPLE, LIVE, SCHEMES, SEGMENTS, plan_of, rows_of, written, xlsx_of

HEADERS = "redcap_randomization_number,redcap_randomization_group"


def redcap(text, **options):
    return parse_lists({"table.csv": text.encode()}, **options)


def arms_table(arms):
    return "redcap_randomization_group\n" + "\n".join(arms)


def test_a_folder_carries_all_that_serving_needs(tmp_path, monkeypatch):
    monkeypatch.setattr(read_output, "_ROWS_PER_READ", 7)
    with output_folder(tmp_path) as open_file:
        write_schedule(read_plan(EXAMPLE), LIVE, open_file)
    served = read_lists(tmp_path)
    assert (served.run_type, served.factors, served.seeds_fingerprint) == ("live", ("site",), LIVE.fingerprint)
    assert [(e.name, e.segment_order, e.stratum_order, e.cohort_order, e.factors) for e in served.lists[:4]] == [
        ("Escalation//C1", 1, 0, 1, {}),
        ("Escalation//C2", 1, 0, 2, {}),
        ("Main/N/", 2, 1, 0, {"site": "north"}),
        ("Main/S/", 2, 2, 0, {"site": "south"}),
    ]
    sizes = {"1of2": 2, "2of4": 4, "3of6": 6}
    assert [place for each in served.lists for place in each.places] == [
        Place(r["id"], r["treatment"], int(r["superblock"]), int(r["block"]), kind, sizes.get(kind, 1))
        for r in rows_of((tmp_path / "schedule.csv").read_bytes())
        for kind in [r["block_kind"]]
    ]
    assert parse_lists({name: (tmp_path / name).read_bytes() for name in ("notes.json", "schedule.csv")}) == served


def test_awkward_texts_come_back_as_they_were():
    plan = plan_of(
        Study="Key,Value\nIdFormat,={stratum}{n}\n",
        Treatments='Code,Label\n+,"Two\nlines"\n-,@home\n',
        Blocks=BLOCKS + 'K,"+,-",Y\n',
        Strata='Stratum,Kind,age\n"\'é, ""x"";",Site,=65\n',
        Segments=SEGMENTS + "Main,Site,,,S\n",
    )
    files = written(plan)
    for served in parse_lists(files), parse_lists({"table.csv": files["redcap_allocation.csv"]}):
        (only,) = served.lists
        assert (only.places[0].id, only.factors) == ('=\'é, "x";1', {"age": "=65"})
        assert {place.treatment for place in only.places} == {"+", "-"}


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("schedule.csv", b",A,", b",P,"),
        ("audit_blocks.csv", b"\n", b"\r\n"),
        ("notes.json", b"north", b"south"),
        ("notes.json", b"dummy", b"live"),
        ("notes.json", b"{", b"["),
    ],
)
def test_a_changed_file_is_refused_by_name(name, old, new):
    files = written(read_plan(EXAMPLE))
    with pytest.raises(ScheduleError, match=f"^{name}"):
        parse_lists({**files, name: files[name].replace(old, new, 1)})


def test_half_a_schedule_is_refused(tmp_path):
    files = written(plan_of())
    with pytest.raises(ScheduleError, match="Give its folder"):
        parse_lists({"schedule.csv": files["schedule.csv"]})
    with pytest.raises(ScheduleError, match=r"no schedule\.csv"):
        parse_lists({"notes.json": files["notes.json"]})
    with pytest.raises(ScheduleError, match=r"no notes\.json"):
        read_lists(tmp_path)
    with pytest.raises(ScheduleError, match="does not exist"):
        read_lists(tmp_path / "absent")


@pytest.mark.parametrize(("seeds", "run_type"), [(DUMMY, "dummy"), (LIVE, "unknown")])
def test_our_own_redcap_table_gives_the_same_lists(seeds, run_type):
    files = written(plan_of(**BY_SITE), seeds)
    served = parse_lists({"renamed.csv": files["redcap_allocation.csv"]})
    assert (served.run_type, served.factors, served.warnings) == (run_type, ("site",), ())
    for ours, theirs in zip(parse_lists(files).lists, served.lists, strict=True):
        assert (ours.factors, [place[:2] for place in ours.places]) == (theirs.factors, [p[:2] for p in theirs.places])


def test_redcap_rows_are_used_in_file_order_and_sites_may_repeat_numbers():
    text = f"{HEADERS},Sex,redcap_data_access_group\n9,2,0,11\n9,1,0,12\n3,1,0,11\n3,2,0,12\n"
    served = redcap(text)
    assert (served.factors, served.warnings) == (("sex", "redcap_data_access_group"), ())
    assert [(each.factors["redcap_data_access_group"], each.places) for each in served.lists] == [
        ("11", (Place("9", "2"), Place("3", "1"))),
        ("12", (Place("9", "1"), Place("3", "2"))),
    ]
    assert parse_lists({"table.xlsx": xlsx_of({"Sheet": text})}).lists == served.lists


def test_the_older_layout_and_blank_numbers():
    for served in redcap("arm,sex\n1,f\n0,f\n", arm_field="arm"), redcap(f"{HEADERS},sex\n,1,f\n,0,f\n"):
        assert (served.factors, served.lists[0].places) == (("sex",), (Place("", "1"), Place("", "0")))


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("arm,sex\n1,f\n", {}, "no column redcap_randomization_group"),
        (f"{HEADERS}\n", {}, "no rows"),
        (f"{HEADERS},arm\n1,A,A\n", {"arm_field": "arm"}, "has both"),
        (f"{HEADERS}\n1,A\n2,\n1,P\n,P\n", {}, "(?s)row 3: The arm is blank.*row 4: .* on row 2 too.*row 5: .* blank"),
        (f"{HEADERS}\n1,A\n2,Q\n", {"ratio": {"A": 1, "P": 1}}, "row 3: The arm 'Q'"),
        (f"{HEADERS},run_type\n1,A,dummy\n2,P,live\n", {}, "on every row"),
        (f"{HEADERS}\n0,A\n" + "1,\n" * 200, {}, "399 faults"),
    ],
)
def test_a_bad_redcap_table_is_refused(text, options, cause):
    with pytest.raises(ScheduleError, match=cause):
        redcap(text, **options)


@pytest.mark.parametrize(
    ("arms", "ratio", "cause"),
    [
        ("A" * 12 + "P" * 12, None, "sorted by arm"),
        ("P" * 2000 + "A" * 2000, None, "sorted by arm"),
        (("A" * 25 + "P" * 25) * 2, None, "sorted by arm"),
        ("APPA" * 6, {"A": 2, "P": 1}, "off ratio, measured against the ratio A:P = 2:1"),
        ("APPA" * 6, {"A": 1, "B": 1, "P": 1}, "off ratio"),
        ("APaP", None, "'A' and 'a' differ only in letter case"),
    ],
)
def test_a_doubtful_redcap_table_draws_a_warning(arms, ratio, cause):
    assert cause in redcap(arms_table(arms), ratio=ratio).warnings[0]


@pytest.mark.parametrize(("arms", "ratio"), [("AAPP", None), ("APPAPAA", None), ("APAAAPPAA", {"A": 2, "P": 1})])
def test_a_sound_redcap_table_draws_none(arms, ratio):
    assert redcap(arms_table(arms), ratio=ratio).warnings == ()


def test_only_a_true_extension_passes_for_one():
    def served(rows="", seeds=DUMMY, id_format="{stratum}{n}", **tabs):
        tabs = {**BY_SITE, "Schemes": f"{SCHEMES}S,1,K,5,\n{rows}", "Study": f"Key,Value\nIdFormat,{id_format}", **tabs}
        return parse_lists(written(plan_of(**tabs), seeds))

    earlier, longer = served(), served("S,2,K,5,\n", Strata=BY_SITE["Strata"] + "E,Site,east\n")
    assert extension_faults(earlier, longer) == []
    assert [fault.split()[-1] for fault in extension_faults(longer, earlier)] == ["shorter.", "shorter.", "missing."]
    assert "other allocations" in extension_faults(earlier, served("S,1,K,5,\n"))[0]
    assert "other allocations" in extension_faults(earlier, served(seeds=Seeds([1, 2, 3, 4])))[0]
    assert "cannot extend" in extension_faults(earlier, served(seeds=LIVE))[0]
    (moved,) = extension_faults(served(id_format=""), served("S,2,K,5,\n", id_format=""))
    assert "Main/S/ has other ids" in moved
