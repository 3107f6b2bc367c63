"""Each method against answers that were worked out beforehand."""

import json
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from randomization.allocation.screening import Code
from randomization.clusters import blocks
from randomization.methods import draws
from randomization.methods.clusters import Covariate, Options
from randomization.models import Randomization
from randomization.validation import known_answers as known
from randomization.validation.made_up import RANDOMIZED, Trial, command, mode, rows_of
from randomization.validation.requirement import Findings, compare, requirement
from trials.dictionary.schema import SITE
from trials.jobs import running
from trials.tables import csv_text

_WRONG_ARMS = "High: participants would not get the arms that the protocol's method gives."
_THREE_ARMS = {"A": 1, "B": 1, "C": 1}
_PRACTICES = csv_text(["practice", "patients", "elderly"], ([name, *row] for name, row in known.PRACTICES.items()))


@requirement(
    8,
    "Random numbers follow the documented formula.",
    risk="High: no allocation could be checked afterwards.",
    clause="E6 4.7",
    check="Draws three numbers from a known secret.",
)
def random_numbers_are_known() -> Findings:
    for (purpose, number, index), expected in known.RANDOM_NUMBERS.items():
        found = draws.uniform(known.SECRETS[0], purpose, number, index)
        yield compare(f"Purpose {purpose}, allocation {number}, index {index}", expected, found)


@requirement(
    9,
    "Each trial goes live with a new secret.",
    risk="High: the arms of a test, or of another trial, would foretell the real ones.",
    clause="E6 4.7",
    check="Takes two trials live, and compares the secrets of their test runs and live runs.",
)
def secrets_are_new() -> Findings:
    keys = []
    for _ in range(2):
        trial = Trial(live=False)
        keys.append(Randomization.of(trial.shell).secret().key)
        trial.set_status("live", approver=trial.signer("designer"))
        keys.append(Randomization.of(trial.shell).secret().key)
    yield compare("Different secrets", 4, len(set(keys)))
    yield compare("Bytes in the shortest", 32, min(map(len, keys)))


@requirement(
    10,
    "Minimization gives the known arms.",
    risk=_WRONG_ARMS,
    clause="E6 4.7",
    check="Minimizes 24 participants among three arms by sex and severity, within sites, from a known secret. The "
    "first two are allocated at random, and the rest with the default random element.",
)
def minimization_is_known() -> Findings:
    trial = Trial(strata=[SITE], initial_random=2, modes=[mode(_THREE_ARMS, "sex", "severity")])
    trial.recruit(known.PARTICIPANTS)
    yield compare("The arms, in order", known.MINIMIZED, trial.arms())


@requirement(
    11,
    "Minimization's options give the known arms.",
    risk=_WRONG_ARMS,
    clause="E6 4.7",
    check="Minimizes the same 24 participants under two more designs.",
)
def minimization_options_are_known() -> Findings:
    weighted = mode(_THREE_ARMS, "sex", "severity", weights={"sex": 3, "severity": 2})
    trial = Trial(measure="range", random_factor="C", random_percent=40, modes=[weighted])
    trial.recruit(known.PARTICIPANTS)
    yield compare("By the range, with weights 3 and 2, factor C at 40%", known.MINIMIZED_BY_RANGE, trial.arms())
    arms = mode({"A": 2, "B": 1}, "sex", "severity")
    trial = Trial(random_factor="S", random_percent=20, preserve_ratio=False, modes=[arms])
    trial.recruit(known.PARTICIPANTS)
    yield compare("At 2:1, factor S at 20%", known.MINIMIZED_TWO_TO_ONE, trial.arms())


@requirement(
    12,
    "Simple randomization gives the known arms.",
    risk=_WRONG_ARMS,
    clause="E6 4.7",
    check="Randomizes 24 participants among three arms, from a known secret.",
)
def simple_randomization_is_known() -> Findings:
    trial = Trial(method="simple", modes=[mode(_THREE_ARMS)])
    trial.recruit(known.PARTICIPANTS)
    yield compare("The arms, in order", known.SIMPLE, trial.arms())


def draw_schedule(folder: Path, blocks_of_three: int, blocks_of_six: int) -> list[dict[str, str]]:
    """A list at 2:1 for each of two sites, from known seeds. Its files are put in the folder's `schedule`."""
    tabs = {
        "Blocks": "BlockKind,Treatments,Permute\nthree,AAB,Y\nsix,AAAABB,Y",
        "Schemes": f"Scheme,SuperBlock,BlockKind,Count\nmixed,1,three,{blocks_of_three}\nmixed,1,six,{blocks_of_six}",
        "Strata": "Stratum,Kind,site\nnorth,Site,north\nsouth,Site,south",
        "Segments": "Segment,StrataKind,Scheme\nMain,Site,mixed",
    }
    for name, text in tabs.items():
        (folder / f"{name}.csv").write_text(text)
    command("schedule", folder, "--live", "--seeds", *known.SEEDS, "--no-workbook", "--out", folder / "schedule")
    return rows_of((folder / "schedule/schedule.csv").read_text("utf-8-sig"))


@requirement(
    13,
    "Known seeds give the known block schedule.",
    risk="High: a schedule could not be drawn again from its seeds, or would not be the planned one.",
    clause="E6 4.7",
    check="Draws lists for two sites with the command schedule, from blocks of three and six at 2:1.",
)
def schedule_is_known() -> Findings:
    with TemporaryDirectory() as folder:
        places = draw_schedule(Path(folder), 2, 1)
    for site, expected in known.LISTS.items():
        found = "".join(place["treatment"] for place in places if place["stratum"] == site)
        yield compare(f"The list of the {site} site", expected, found)


@requirement(
    14,
    "Each stratum's list is used in order, and only once.",
    risk="High: a skipped or repeated place breaks the blocks' balance.",
    clause="E6 4.7",
    check="Puts those lists in force, and randomizes 24 participants from both sites in turn, and then one more.",
)
def lists_are_served_in_order() -> Findings:
    trial = Trial(method="list", strata=[SITE], modes=[mode({"A": 2, "B": 1})])
    with TemporaryDirectory() as folder:
        draw_schedule(Path(folder), 2, 1)
        command("activate_list", trial.slug, Path(folder, "schedule"))
    trial.recruit(known.PARTICIPANTS)
    given = list(zip(known.PARTICIPANTS, trial.arms(), strict=True))
    for site, expected in known.LISTS.items():
        yield compare(f"The arms at the {site} site", expected, "".join(a for who, a in given if who["site"] == site))
    yield compare("One more, when the list is used up", [Code.LIST_EXHAUSTED], trial.recruit([{}]))


@requirement(
    15,
    "Balancing clusters gives the known allocation.",
    risk="High: clusters would not be drawn from the best-balanced allocations.",
    clause="E6 4.7",
    check="Allocates eight practices on two covariates with the command balance_clusters, from known seeds.",
)
def cluster_draw_is_known() -> Findings:
    with TemporaryDirectory() as name:
        file, out = Path(name, "practices.csv"), Path(name, "draw")
        file.write_text(_PRACTICES)
        command("balance_clusters", file, "--id", "practice", "--seeds", *known.SEEDS, "--out", out)
        summary = json.loads((out / "summary.json").read_text())
        arms = "".join(row["arm"][0].upper() for row in rows_of((out / "allocation.csv").read_text("utf-8-sig")))
    yield compare("Allocations scored", 35, summary["allocations"])
    yield compare("The score of the tenth best", known.CLUSTER_CUT_OFF, f"{summary['kth_score']:.6f}")
    yield compare("Intervention or control, by practice", known.CLUSTER_ARMS, arms)


@requirement(
    16,
    "Participants get their cluster's arm.",
    risk="High: a cluster's participants would be treated or analyzed in the wrong arm.",
    clause="E6 4.7",
    check="Draws those practices within a trial. Randomizes one participant before the draw, and two at each after it.",
)
def participants_get_their_clusters_arm() -> Findings:
    trial = Trial(method="cluster", blinded=False, sites=known.PRACTICES, modes=[mode({"I": 1, "C": 1})])
    yield compare("Before the draw", [Code.CLUSTER_NOT_DRAWN], trial.recruit([{"site": "alder"}]))
    access, covariates = trial.signer("statistician").access, [Covariate("patients"), Covariate("elderly")]
    scoring = blocks.upload(access, "practices.csv", _PRACTICES.encode())
    blocks.describe(access, scoring, id_column="practice", covariates=covariates, options=Options(), recruited={})
    blocks.score(access, scoring, shown=blocks.problem_of(scoring).content_hash)
    while (job := running.due().filter(project=trial.project).first()) and (claimed := running.claim(job.pk)):
        running.perform(claimed)
    scoring.refresh_from_db()
    blocks.draw(access, scoring, acknowledged=True)
    (draw,) = blocks.drawn(Randomization.of(access))
    drawn = "".join("I" if code == draw.intervention_code else "C" for code in draw.codes)
    trial.recruit([{"site": name} for name in known.PRACTICES] * 2)
    yield compare("Practices in each arm", {"C": 4, "I": 4}, dict(Counter(sorted(drawn))))
    yield compare("The participants' arms, as their practices drew them", drawn * 2, trial.arms())


@requirement(
    17,
    "A factorial trial gives both known arms, or neither.",
    risk="High: a participant could be left half randomized, or one factor could follow the other.",
    clause="E6 4.7",
    check="Randomizes 24 participants by minimization and simple randomization together, from two known secrets. "
    "Then tries one who lacks an answer that only the second needs.",
)
def factorial_is_known() -> Findings:
    second = {"method": "simple", "field": "second", "together_with": "main", "eligibility": "[age] >= 18"}
    second_modes = {"modes": [mode({"H": 1, "N": 1})]}
    trial = Trial(modes=[mode({"A": 1, "B": 1}, "sex", "severity")], further={"second": second | second_modes})
    trial.recruit([{**each, "age": 50} for each in known.PARTICIPANTS])
    yield compare("The first factor's arms", known.FACTORIAL[0], trial.arms())
    yield compare("The second factor's arms", known.FACTORIAL[1], trial.arms("second"))
    yield compare("The one who lacks an answer is randomized", False, trial.recruit([{"severity": 1}]) == [RANDOMIZED])
    yield compare("Allocations in each factor after that", [24, 24], [len(trial.arms()), len(trial.arms("second"))])
