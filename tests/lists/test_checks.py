"""Suspect lists are refused, by page and command alike, until a statistician accepts them."""

import hashlib
import html
import random

import pytest

from randomization.lists.stock import switch
from tests import support
from tests.html import submit, text, upload
from tests.lists.support import activate_strictly, drawn, enroll, list_project
from tests.lists.test_schedule_pages import BASE, draft, generate, put_in_force, tabs
from tests.methods.schedules.helpers import BLOCKS, SCHEMES, SMALLEST
from tests.methods.schedules.sound_tables import blocks
from trials.access import Access
from trials.actions.approval import proposals
from trials.actions.capture.exports import export_audit
from trials.models import AuditEntry

pytestmark = pytest.mark.django_db
ACCEPT = ("--accept-warnings", "--reason", "The protocol says so")
LISTS = "/projects/trial/lists/"


def sound(length, seed=0, balls="AP", multiples=(2,)):
    return "".join(blocks(*multiples)(random.Random(seed), list(balls), length))


def rows(arms):
    return "\n".join(["arm", *arms])


def by(factor, **arms_by_level):
    return "\n".join([f"arm,{factor}", *(f"{arm},{level}" for level, arms in arms_by_level.items() for arm in arms)])


def workbook(blocks_tab, schemes_tab, **more):
    return {**SMALLEST, "Blocks": BLOCKS + blocks_tab, "Schemes": SCHEMES + schemes_tab, **more}


def uploads(book):
    return [upload(f"{tab}.csv", content.encode()) for tab, content in book.items()]


@pytest.fixture
def project():
    return list_project(modes=[support.mode(variables=[])])


@pytest.fixture
def statistician(project, sign_in):
    return sign_in(project, "statistician")


@pytest.fixture
def by_command(tmp_path):
    def activate(content, *options):
        (tmp_path / "t.csv").write_text(content)
        return activate_strictly(tmp_path / "t.csv", *options)

    return activate


@pytest.fixture
def folder_of(tmp_path_factory):
    def write(book, *options):
        folder = tmp_path_factory.mktemp("schedule")
        for tab, content in book.items():
            (folder / f"{tab}.csv").write_text(content)
        assert support.command("schedule", folder, "--seeds", 1, 2, 3, 4, "--out", folder / "out", *options)[1] is None
        return folder / "out"

    return write


def by_page(client, content, **answers):
    content = content.encode() if isinstance(content, str) else content
    job = submit(client, client.get(LISTS + "upload/"), table=upload("t.csv", content), **answers)
    support.run_jobs()
    return text(client.get(job.request["PATH_INFO"]))


def approve(project):
    proposals.approve(support.signer(project, "approver"), project.proposals.latest("number"))


@pytest.mark.parametrize(
    ("content", "sign"),
    [
        (rows("A" * 50 + "P" * 50), "sorted by arm, with long runs"),
        (rows("A" * 60), "Every row has the same arm"),
        (rows("AP" * 30), "One pattern repeats from start to end, in the list (A, P, again"),
        (rows("AAPP" * 15), "One pattern repeats"),
        (rows("AP" * 15 + "PA" + "AP" * 15), "but for one break, in the list (every 2 places"),
        (rows("APPA" * 9 + "P" + "APPA" * 6), "but for one break"),
        (rows("".join("A" * int(n) + "P" * int(n) for n in "2313221332132312")), "sorted by arm within each block"),
        (rows(sound(60, balls="AAP", multiples=[1])), "(40 A, 20 P), as if drawn in blocks of A:P = 2:1"),
        (by("sex", F=sound(40), M=sound(40)), "One sequence is copied into several lists"),
        (by("sex", F=sound(40)), "no rows for these, so they could not be randomized: Sex: Male."),
        (by("site", north=sound(40)), "could not be randomized: Site: south."),
        (by("band", **{"1": sound(40)}), "The factor band has the same value in every list"),
        (
            by("dose", **{str(at): arm for at, arm in enumerate(sound(40))}),
            "dose has another value on nearly every row",
        ),
    ],
    ids=lambda value: value[:24],
)
def test_a_suspect_table_is_refused_until_it_is_accepted_with_a_reason(
    project, statistician, by_command, content, sign
):
    for options in (), ACCEPT[:1], ACCEPT[1:], (*ACCEPT[:2], " "):
        assert sign in by_command(content, *options)
    assert sign in by_page(statistician, content, despite_warnings="on")
    assert not project.run.list_versions.exists()

    assert "is in force" in by_page(statistician, content, despite_warnings="on", reason="Meant")
    assert by_command(content, *ACCEPT) is None


@pytest.mark.parametrize(("balls", "length"), [("AAP", 30), ("AAP", 12), ("AAAPP", 30)])
def test_a_short_live_table_that_is_far_off_ratio_needs_a_second_person(project, by_command, balls, length):
    support.go_live(project)
    content = rows(sound(length, 12, balls, multiples=[1]))

    assert "waits for a second person" in by_command(content, *ACCEPT)
    approve(project)
    assert by_command(content, *ACCEPT) is None


def test_a_sound_table_needs_no_acceptance_and_its_entry_says_none(project, by_command):
    assert by_command(by("sex", F=sound(41, 1), M=sound(38, 2)), *ACCEPT) is None

    (entry,) = support.entries(project, "list_activated")
    assert ("despite_warnings" in entry.details, entry.details["reason"]) == (False, ACCEPT[2])


def test_the_trail_has_the_reason_and_checksum_but_blinded_readers_get_neither(project, by_command, sign_in):
    content = rows("AP" * 30)
    checksum = hashlib.sha256(content.encode()).hexdigest()
    by_command(content, *ACCEPT)

    unblinded, monitor = support.command("export_audit", "trial", "--unblinded")[0], sign_in(project, "monitor")
    blinded = text(monitor.get("/projects/trial/audit/"))
    blinded += str(list(export_audit(Access.of(support.member(project, "monitor"), project))[1]))

    assert all(each in unblinded for each in (ACCEPT[2], checksum))
    assert "Accepted despite warnings" in blinded
    assert not any(each in blinded for each in (ACCEPT[2], checksum, "repeats"))
    assert not AuditEntry.objects.filter(data__contains="repeats").exists()
    assert support.verification(project) is None


@pytest.mark.parametrize(
    ("added", "sign"),
    [("A" * 12 + "P" * 12, "sorted by arm"), ("AP" * 12, "repeats"), ("A" * 16, "off ratio"), (sound(200), "repeats")],
    ids=lambda value: value[:16],
)
def test_the_added_part_of_an_extension_is_judged_by_itself_and_with_the_rest(project, by_command, added, sign):
    assert by_command(rows(sound(200))) is None

    assert sign in by_command(rows(sound(200) + added))
    assert by_command(rows(sound(200) + sound(24, 5))) is None


@pytest.mark.parametrize(
    ("book", "sign"),
    [
        (workbook("K,AAP,Y\n", "S,1,K,20,\n"), "scheme is off ratio, measured against A:P = 1:1, in Main (A:P = 2:1)"),
        (workbook("K,AAP,Y\n", "S,1,K,2,\n"), "scheme is off ratio"),
        (workbook("K,AAP,Y\nL,APP,Y\n", "S,1,K,20,\nS,2,L,20,\n"), "A:P = 2:1 to the end of superblock 1"),
        (workbook("K,AP,N\n", "S,1,K,4,\n"), "leaves nothing to chance"),
        (workbook("K,AAPP,N\nL,AAAPPP,N\n", "S,1,K,8,\nS,1,L,8,\n"), "sorted by arm within each block"),
    ],
)
def test_a_suspect_schedule_is_refused_too(project, statistician, folder_of, book, sign):
    generate(statistician, draft(statistician, workbook=uploads(book)))

    assert sign in activate_strictly(folder_of(book))
    assert sign in put_in_force(statistician, 1)
    assert not project.run.list_versions.exists()
    submit(statistician, statistician.get(f"{BASE}1/"), despite_warnings="on", reason="Meant")
    support.run_jobs()
    assert project.run.list_versions.count() == 1


def test_a_replacement_that_keeps_the_first_rows_has_its_new_rows_judged_by_themselves(project, by_command):
    assert by_command(rows(sound(200))) is None

    assert "the added part" in by_command(rows(sound(160) + "A" * 12 + "P" * 12), *ACCEPT[1:])
    assert by_command(rows(sound(160) + sound(24, 5)), *ACCEPT[1:]) is None


def test_a_superblock_that_is_appended_in_another_ratio_is_refused(project, folder_of):
    kinds, first = "K,AAPP,Y\nL,AAP,Y\n", "S,1,K,100,\n"
    assert activate_strictly(folder_of(workbook(kinds, first))) is None

    assert "the added part of Main (A:P = 2:1)" in activate_strictly(folder_of(workbook(kinds, first + "S,2,L,2,\n")))
    assert activate_strictly(folder_of(workbook(kinds, first + "S,2,K,2,\n"))) is None


def test_cohorts_with_their_own_doses_are_on_the_ratio(folder_of):
    list_project(modes=[support.mode("ACP", [])])
    cohorts = {
        "Cohorts": "Cohort,Kind,Doses\n1,Dose,\n2,Dose,A=C\n",
        "Segments": "Segment,CohortKind,Scheme\nE,Dose,S\n",
    }

    assert activate_strictly(folder_of(workbook("K,AAPP,Y\n", "S,1,K,10,\n", **cohorts))) is None


def test_a_schedule_cannot_give_an_arm_another_name(project, statistician, folder_of):
    swapped, same = (
        {**SMALLEST, "Treatments": f"Code,Label\nA,{a}\nP,{p}\n"} for a, p in [("Placebo", "Aspirin"), ("ASPIRIN", "")]
    )
    contradiction = '"A" is "Aspirin" in the design, but "Placebo"'

    assert contradiction in html.unescape(text(draft(statistician, workbook=uploads(swapped))))
    assert contradiction in activate_strictly(folder_of(swapped), *ACCEPT)
    assert activate_strictly(folder_of(same)) is None


def test_the_first_live_list_needs_a_second_person_if_it_is_off_ratio(project, folder_of):
    support.go_live(project)
    folder = folder_of(workbook("K,AAP,Y\n", "S,1,K,20,\n"), "--live")

    assert "waits for a second person" in activate_strictly(folder, *ACCEPT)
    assert enroll(project) == "-"
    assert "The new places are 67% A, 33% P." in project.proposals.latest("number").summary["From now on"]
    approve(project)

    assert "--accept-warnings" in activate_strictly(folder)
    assert activate_strictly(folder, *ACCEPT) is None
    assert enroll(project) in "AP"
    assert support.verification(project) is None


def test_an_approval_is_for_one_table_even_if_only_its_strata_are_off_ratio(project, by_command):
    support.go_live(project)
    one, other = (by("sex", F=sound(60, seed, "AAP", [1]), M=sound(60, seed + 1, "APP", [1])) for seed in (1, 3))

    assert "waits for a second person" in by_command(one, *ACCEPT)
    approve(project)

    assert "waits for a second person" in by_command(other, *ACCEPT)
    assert by_command(one, *ACCEPT) is None


def test_a_shuffled_live_table_of_40_to_20_needs_a_second_person_and_a_sound_one_does_not(project, by_command):
    support.go_live(project)
    lopsided = rows(sound(60, balls="AAP", multiples=[20]))

    assert "off ratio (67% A, 33% P), so a second person" in by_command(lopsided)
    assert "waits for a second person" in by_command(lopsided, *ACCEPT[1:])
    assert by_command(rows(sound(61))) is None


@pytest.mark.parametrize(
    "content",
    [
        "redcap_randomization_number,sex\n" + "".join(f"K{at:02},F\n" for at in range(20)),
        "redcap_randomization_number,redcap_randomization_group\n" + "".join(f"K{at:02},\n" for at in range(20)),
        by("sex", F=[f"K{at:02}" for at in range(20)], M=[f"K{at:02}" for at in range(20)]),
    ],
    ids=["no column", "blank column", "numbers as arms"],
)
def test_a_table_of_numbers_is_told_what_it_needs(project, by_command, content):
    assert "the arms in a column redcap_randomization_group" in by_command(content, *ACCEPT)


def test_a_table_is_read_in_the_encoding_that_is_stated(statistician, tmp_path):
    support.load_project({"sites": [{"code": "north", "name": "Łódź"}]})
    content = by("site", **{"Łódź": "APPA", "south": "PAAP"}).encode("cp1250")
    (tmp_path / "t.csv").write_bytes(content)

    assert "--encoding" in activate_strictly(tmp_path / "t.csv")
    assert activate_strictly(tmp_path / "t.csv", "--encoding", "cp1250") is None
    assert "is in force" in by_page(statistician, content, encoding="windows-1250")


def test_lists_names_every_stratum_and_site_that_has_no_open_list(project, statistician, by_command, sign_in):
    strata = [("north", "F"), ("north", "M"), ("south", "F"), ("south", "M")]
    by_command("\n".join(["arm,site,sex", *(f"{arm},{site},{sex}" for site, sex in strata for arm in "AP")]), *ACCEPT)
    assert "no open list" not in text(statistician.get(LISTS)).lower()

    support.load_project({"sites": [{"code": "east", "name": "East Clinic"}]})
    switch(support.shell(project), {"stratum": f"{support.SITE} = south, sex = M"}, to_open=False)
    enroll(project, 2, sex="F")

    assert statistician.get(LISTS).context["unserved"] == [
        "Site: East Clinic",
        "Site: North Clinic, Sex: Female",
        "Site: south, Sex: Male",
    ]
    assert "<li>Site: East Clinic</li>" in text(statistician.get(LISTS))
    assert "has no open list" in text(statistician.get("/projects/trial/records/"))
    assert "has no open list" not in text(sign_in(project, "monitor").get("/projects/trial/records/"))


def test_a_list_for_everybody_leaves_no_gap_until_it_is_closed(project, statistician, tmp_path):
    assert activate_strictly(drawn(tmp_path)) is None
    assert statistician.get(LISTS).context["unserved"] == []

    switch(support.shell(project), {"segment": "Escalation"}, to_open=False)

    assert statistician.get(LISTS).context["unserved"] == ["Every participant"]


def test_a_schedule_stays_in_force_and_can_be_extended_until_another_takes_over(project, statistician):
    def extend(number, superblocks):
        added = b"".join(b"Sentinel,%d,2of4,1,Y\n" % each for each in superblocks)
        return generate(
            statistician, draft(statistician, f"{number}/extend/", workbook=tabs(Schemes=added)), reason="More"
        )

    def states():
        listed = text(statistician.get(BASE))
        return [listed.count(state) for state in ("In force", "Generated", "Replaced")]

    support.go_live(project)
    generate(statistician, draft(statistician, run_type="live"))
    put_in_force(statistician, 1)
    generate(statistician, draft(statistician, run_type="live"), reason="In case")
    assert ("It is in force" in text(statistician.get(f"{BASE}1/")), states()) == (True, [1, 1, 0])

    extend(1, [3])
    assert "as an extension" in put_in_force(statistician, 3)
    submit(statistician, statistician.get(f"{BASE}2/"), reason="The first was seen")
    support.run_jobs()

    assert states() == [1, 0, 2]
    assert "has been replaced" in put_in_force(statistician, 3)
    assert "has been replaced, so it cannot be extended" in text(extend(3, [3, 4]))
    assert support.verification(project) is None


@pytest.mark.parametrize(("answer", "option", "next_place"), [("yes", "--skip-used", 10), ("no", "--no-skip-used", 0)])
@pytest.mark.parametrize("on_the_page", [True, False])
def test_the_answer_about_used_rows_is_asked_for_and_recorded(
    project, statistician, by_command, answer, option, next_place, on_the_page
):
    arms = sound(60)
    assert "skip_used" not in text(statistician.get(LISTS + "upload/"))
    imported = [{"record_id": f"old{at}", support.SITE: "north", "arm": arm} for at, arm in enumerate(arms[:10])]
    support.import_rows(project, imported, with_allocations=True)

    if on_the_page:
        assert "--skip-used" in by_page(statistician, rows(arms), despite_warnings="on", reason="Meant")
        assert "is in force" in by_page(statistician, rows(arms), skip_used=answer)
    else:
        assert "--skip-used" in by_command(rows(arms), *ACCEPT)
        assert by_command(rows(arms), option) is None

    assert enroll(project, 20) == arms[next_place : next_place + 20]
    details = support.entries(project, "list_activated")[0].details
    assert (details["skip_used"], details["skipped"]) == (answer == "yes", next_place)
    assert support.verification(project) is None


def test_a_live_list_without_an_arm_that_is_to_be_dropped_takes_acceptance_and_a_second_person(by_command):
    project = support.go_live(list_project(modes=[support.mode("ACP", [])]))
    assert by_command(rows(sound(60, balls="ACP"))) is None

    assert "(30 A, no C, 30 P)" in by_command(rows(sound(60)), *ACCEPT[1:])
    assert "waits for a second person" in by_command(rows(sound(60)), *ACCEPT)
    approve(project)

    assert by_command(rows(sound(60)), *ACCEPT) is None
