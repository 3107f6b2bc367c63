"""What comes of drawn blocks: the report, the tables and the permutation test. Each shows arms, so each is audited."""

from collections.abc import Sequence
from dataclasses import asdict, replace

from randomization.audit import Kind
from randomization.clusters.blocks import drawn, problem_of, scored_of
from randomization.clusters.report import AbandonedRun, render_report
from randomization.clusters.timetable import timetable_of
from randomization.clusters.wording import rules_text
from randomization.methods import clusters
from randomization.methods.clusters.limits import MAX_LISTED
from randomization.models import ClusterDraw, Randomization
from randomization.refusals import refusing
from trials.access import Access
from trials.actions import jobs
from trials.actions.capture.exports import note_export
from trials.canonical import iso_time
from trials.errors import Refusal
from trials.extensions import JobKind
from trials.jobs import files
from trials.jobs.attempt import Attempt
from trials.models import Job
from trials.roles import Permission
from trials.tables import DEFAULT_ENCODING


def report(access: Access, draw: ClusterDraw) -> str:
    access.require(Permission.SEE_CONCEALED)
    project, content = access.project, draw.content
    note_export(access, f"report of block {draw.block}")
    details = [
        ("Drawn", f"{iso_time(draw.drawn_at)}, by {draw.drawn_by}"),
        ("Data", draw.scoring.file_name),
        ("Seeds", "Derived from the run's secret, which nobody has seen"),
        *(("Acknowledged", warning) for warning in content["acknowledged"]),
        ("Seal in the audit trail", draw.seal),
    ]
    if content["arms"] and len(content["arms"]) == 2:
        details[:0] = zip(("Intervention", "Control"), content["arms"], strict=True)
    title = project.title if project.run.is_live else f"TEST RUN, not for real use. {project.title}"
    allocation = clusters.Allocation.from_json(content["allocation"])
    timetable = timetable_of(Randomization.of(access))
    return render_report(
        scored_of(draw.scoring),
        allocation,
        title=title,
        details=details,
        abandoned=_abandoned(access, draw),
        step_dates=timetable.step_dates if timetable else (),
    )


def _abandoned(access: Access, draw: ClusterDraw) -> list[AbandonedRun]:
    """The abandoned attempts up to this block. They are read from the audit trail, so none can be left out."""
    randomization, found = Randomization.of(access), []
    for entry in randomization.entries_in_run(kind=Kind.CLUSTERS_ABANDONED):
        if entry.details["block"] <= draw.block:
            problem = problem_of(randomization.scorings.get(number=entry.details["try"]))
            names = ", ".join(covariate.name for covariate in problem.covariates)
            # As it was planned: the sizes that were then drawn may have left the limits nothing.
            keep = clusters.plan_scoring(replace(problem, sizes=None)).keep
            what = f"Block {entry.details['block']}: {problem.size} clusters, the best {keep:,} on {names}"
            what = ". ".join([what, " ".join(rules_text(problem.design))]).strip(". ")
            found.append(AbandonedRun(iso_time(entry.at), entry.actor, what, entry.details["reason"]))
    return found


def candidates(access: Access, draw: ClusterDraw) -> tuple[str, str]:
    """The file's name and its text. The name says if it has less than the best of all allocations."""
    access.require(Permission.SEE_CONCEALED)
    note_export(access, f"candidate set of block {draw.block}")
    scored = scored_of(draw.scoring)
    name = f"{Randomization.of(access).file_prefix}-block-{draw.block}-candidates"
    if scored.sampled:
        name += "-from-a-sample"
    if scored.set_size > MAX_LISTED:
        name += f"-first-{MAX_LISTED}-of-{scored.set_size}"
    return f"{name}.csv", clusters.candidates_csv(scored)


def start_test(
    access: Access,
    name: str,
    data: bytes,
    *,
    id_column: str,
    outcome_column: str,
    redraws: int,
    compare: Sequence[str] = (),
    encoding: str = DEFAULT_ENCODING,
) -> Job:
    access.require(Permission.DRAW_CLUSTERS)
    allocations = drawn(Randomization.of(access))
    with refusing("The test cannot be made."):
        clusters.check_permutation_test(allocations, redraws, compare)
        outcomes = outcomes_in(allocations, name, data, id_column, outcome_column, encoding=encoding)
    if missing := [each for allocation in allocations for each in allocation.block.ids if each not in outcomes]:
        raise Refusal(f"{name} has no outcome for these clusters: {', '.join(missing)}.")
    note_export(access, f"permutation test of {outcome_column}")
    arguments = {
        "id": id_column,
        "outcome": outcome_column,
        "redraws": redraws,
        "compare": list(compare),
        "blocks": len(allocations),
        "encoding": encoding,
    }
    return jobs.start(access, TEST_JOB, f"Permutation test of {outcome_column}", arguments, files={name: data})


def test_as_job(attempt: Attempt) -> None:
    arguments = attempt.job.arguments
    ((name, data),) = files.inputs(attempt.job).items()
    allocations = drawn(Randomization.of_job(attempt.job))[: arguments["blocks"]]
    with refusing("The test could not be made."):
        encoding = arguments.get("encoding", DEFAULT_ENCODING)
        outcomes = outcomes_in(allocations, name, data, arguments["id"], arguments["outcome"], encoding=encoding)
        test = clusters.permutation_test(
            allocations,
            outcomes,
            compare=arguments.get("compare", ()),
            redraws=arguments["redraws"],
            progress=attempt.report,
        )
    with attempt.last_step():
        attempt.result = asdict(test) | {"standard_error": test.standard_error, "clusters": len(outcomes)}


def outcomes_in(
    allocations: list[clusters.Allocation], name: str, data: bytes, *columns: str, encoding: str
) -> dict[str, float]:
    ids = [each for allocation in allocations for each in allocation.block.ids]
    table = clusters.read_cluster_table(data, name, columns, encoding=encoding)
    return clusters.read_outcomes(table, columns[0], columns[1], ids)


TEST_JOB = JobKind("test_clusters", test_as_job, Permission.DRAW_CLUSTERS, "clusters/_tested.html", shared=True)
