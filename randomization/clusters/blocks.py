"""A block of clusters in the web app: uploaded, described, scored, and then drawn once."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace

from django.db.models import QuerySet

from randomization.allocation.result import seal_of
from randomization.audit import Kind
from randomization.clusters.server import block_seeds
from randomization.clusters.settings import NAME, arm_titles, shape_of
from randomization.clusters.step_dates import drawn_steps
from randomization.methods import clusters
from randomization.methods.clusters.limits import MAX_TEXT_LENGTH
from randomization.models import ClusterDraw, Randomization, Scoring, locked
from randomization.refusals import refusing
from trials.access import Access
from trials.actions import jobs
from trials.audit import chain
from trials.canonical import canonical_json
from trials.dictionary.values import loosely
from trials.errors import Refusal
from trials.extensions import JobKind
from trials.grouping import grouped
from trials.jobs import files
from trials.jobs.attempt import Attempt
from trials.models import Job
from trials.roles import Permission
from trials.tables import DEFAULT_ENCODING, AcceptedFile, Table, header_key

MAX_FILE_BYTES, MAX_COLUMNS = 5_000_000, 200
SCORED_FILE = "scored"


def undrawn(randomization: Randomization) -> QuerySet[Scoring]:
    """The scoring attempt that is under way. There is at most one, since a block depends on the draws before it."""
    return randomization.scorings.filter(abandoned=False).exclude(pk__in=randomization.cluster_draws.values("scoring"))


def drawn(randomization: Randomization) -> list[clusters.Allocation]:
    return [clusters.Allocation.from_json(draw.content["allocation"]) for draw in randomization.cluster_draws.all()]


def settled_design(randomization: Randomization) -> clusters.Design | None:
    """The arms or steps, without any rule, if an earlier block or the project's design has settled them."""
    if first := randomization.cluster_draws.first():
        design = clusters.Design(**first.content["allocation"]["problem"].get("design", {}))
        return clusters.Design(design.arms, design.wedge)
    version = randomization.version()
    if version is None or (titles := arm_titles(version.spec)) is None:
        return None
    ratios, steps = shape_of(version.spec)
    # A label can be as long as the limit on a name, and the code that makes a title unique is at its end.
    names = [title[-MAX_TEXT_LENGTH:] for title in titles]
    return clusters.Design(zip(names, ratios, strict=True) if ratios != (1, 1) else (), steps or None)


def table_of(scoring: Scoring) -> Table:
    data = bytes(scoring.file)
    if scoring.pk is not None:
        data = AcceptedFile(data, scoring.encoding, reads_formats=scoring.reads_formats)
    with refusing("The file cannot be used."):
        return clusters.read_cluster_table(data, scoring.file_name, [scoring.id_column], encoding=scoring.encoding)


def problem_of(scoring: Scoring) -> clusters.Problem:
    return clusters.Problem.from_json(json.loads(scoring.problem_json))


def scored_of(scoring: Scoring) -> clusters.Scored:
    if scoring.job is None or scoring.job.state != Job.State.DONE:
        raise Refusal(f"{scoring} has not been scored.")
    return clusters.Scored.from_bytes(b"".join(files.output(scoring.job, SCORED_FILE)))


def upload(access: Access, name: str, data: bytes, *, id_column: str = "", encoding: str = DEFAULT_ENCODING) -> Scoring:
    """Begin a scoring attempt. It replaces one that was never scored; a scored one must first be abandoned."""
    access.require(Permission.DRAW_CLUSTERS)
    if len(data) > MAX_FILE_BYTES:
        raise Refusal(f"A file of clusters may be at most {MAX_FILE_BYTES // 1_000_000} MB.")
    scoring = Scoring(file_name=name, file=data, encoding=encoding, id_column=id_column)
    if len(table_of(scoring).headers) > MAX_COLUMNS:
        raise Refusal(f"{name} has more than {MAX_COLUMNS} columns. Keep only the id and the covariates.")
    with locked(access) as randomization:
        if drawn_steps(randomization):
            raise Refusal("A wedge is drawn in one block, with all its clusters. It takes no later block.")
        if undrawn(randomization).filter(job__isnull=False).exists():
            raise Refusal("The block before this one is not yet drawn. Draw it, or abandon it, first.")
        undrawn(randomization).update(abandoned=True)
        return _begin(randomization, scoring)


def describe(
    access: Access,
    scoring: Scoring,
    *,
    id_column: str,
    covariates: Sequence[clusters.Covariate],
    options: clusters.Options,
    recruited: Mapping[str, str],
    design: clusters.Design = clusters.Design(),  # noqa: B008
) -> None:
    """Stores what the columns mean. `recruited` has a number for every earlier cluster, or for none.

    The arms or steps of `design` count only where there is no `settled_design`.
    """
    access.require(Permission.DRAW_CLUSTERS)
    earlier = drawn(Randomization.of(access))[-1:]
    blocks = [
        replace(block, clusters=tuple(replace(each, recruited=recruited.get(each.id)) for each in block.clusters))
        for last in earlier
        for block in last.blocks
    ]
    if earlier and [each.name for each in covariates] != [each.name for each in earlier[0].problem.covariates]:
        raise Refusal("A later block must have the same covariates as the first.")
    if earlier and design.stratify != earlier[0].problem.design.stratify:
        raise Refusal("A later block must have the same strata as the first.")
    if settled := settled_design(Randomization.of(access)):
        design = clusters.Design(settled.arms, settled.wedge, design.stratify, design.limits)
    with refusing("These clusters cannot be allocated as described."):
        given = clusters.read_clusters(table_of(scoring), id_column, covariates, design.stratify)
        block = clusters.Block(str(scoring.block), _under_site_codes(Randomization.of(access), given))
        intervention, labels = (earlier[0].intervention_code, earlier[0].labels) if earlier else (None, None)
        problem = clusters.Problem(
            tuple(covariates), block, tuple(blocks), options, None, intervention, design, labels=labels
        )
        # Planning refuses strata and limits that allow nothing.
        clusters.plan_scoring(problem)
    if problems := _lookalikes(Randomization.of(access), problem):
        raise Refusal("These clusters cannot be allocated as described.", problems)
    with locked(access) as randomization:
        _require_open(randomization, scoring, scored=False)
        scoring.id_column, scoring.problem_json = id_column, canonical_json(problem.to_json())
        scoring.save(update_fields=["id_column", "problem_json"])


def score(access: Access, scoring: Scoring, *, shown: str) -> None:
    """Freezes the data and options, which must be those whose hash was `shown`, and starts the job."""
    access.require(Permission.DRAW_CLUSTERS)
    if not scoring.problem_json:
        raise Refusal("Confirm the columns first.")
    problem = problem_of(scoring)
    chunks = clusters.plan_scoring(problem).chunks
    parts = [(PART_JOB, {"index": index, "count": chunks}) for index in range(chunks) if chunks > 1]
    with locked(access) as randomization:
        _require_open(randomization, scoring, scored=False)
        if shown != problem_of(scoring).content_hash:
            raise Refusal("The columns or options have just been changed. Check them again.")
        _require_present_arms(randomization, problem, "Confirm the columns again.")
        seeds = block_seeds(randomization.secret().key, scoring.block)
        scoring.problem_json = canonical_json(clusters.toss_size_coin(problem, seeds).to_json())
        scoring.job = jobs.start(access, SCORE_JOB, f"Score {str(scoring).lower()}", {}, parts=parts)
        scoring.save(update_fields=["problem_json", "job"])


def score_part_as_job(attempt: Attempt) -> None:
    job = attempt.job
    with refusing("The block could not be scored."):
        problem = problem_of(Scoring.objects.get(job=job.whole_id))
        chunk = clusters.score_chunk(problem, job.arguments["index"], job.arguments["count"], attempt.report)
    attempt.finish_part(chunk)


def score_as_job(attempt: Attempt) -> None:
    scoring = Scoring.objects.get(job=attempt.job)
    problem, chunks = problem_of(scoring), attempt.results_of_parts()
    with refusing("The block could not be scored."):
        scored = (
            clusters.merge_chunks(problem, chunks, attempt.report)
            if chunks
            else clusters.score(problem, attempt.report)
        )
    content = scored.to_bytes()
    with attempt.open_file(SCORED_FILE) as file:
        file.write(content)
    with attempt.last_step() as project:
        randomization = Randomization(project, scoring.randomization)
        details = {
            "block": scoring.block,
            "try": scoring.number,
            "seal": scored_seal(randomization.secret().key, content),
        }
        randomization.audit(attempt.access.actor, [chain.AuditEvent(Kind.CLUSTERS_SCORED, details)])
        attempt.result = {"url": scoring.url}


def scored_seal(secret: bytes, content: bytes) -> str:
    """Seal a scored block with the secret. A later block's scores depend on earlier arms, which a hash could reveal."""
    return seal_of(secret, "scored", hashlib.sha256(content).hexdigest())


def abandon(access: Access, scoring: Scoring, *, reason: str, keep: int | None = None) -> Scoring:
    """Record the attempt as abandoned, and begin another from the same file. `keep` sets the new set's size."""
    access.require(Permission.DRAW_CLUSTERS)
    if not reason:
        raise Refusal("Give a reason: the report lists every abandoned run.")
    with locked(access) as randomization:
        _require_open(randomization, scoring, scored=True)
        assert scoring.job
        jobs.cancel(access, scoring.job)
        scoring.abandoned = True
        scoring.save(update_fields=["abandoned"])
        details = {"block": scoring.block, "try": scoring.number, "reason": reason}
        randomization.audit(access.actor, [chain.AuditEvent(Kind.CLUSTERS_ABANDONED, details)])
        problem = replace(problem_of(scoring), code1_size=None, sizes=None)
        if keep:
            problem = replace(problem, options=replace(problem.options, keep=keep, keep_share=None))
        same_file = {
            name: getattr(scoring, name) for name in ("file_name", "file", "encoding", "reads_formats", "id_column")
        }
        return _begin(randomization, Scoring(problem_json=canonical_json(problem.to_json()), **same_file))


def to_acknowledge(randomization: Randomization, scored: clusters.Scored) -> list[str]:
    return [finding.message for finding in scored.to_acknowledge] + site_warnings(randomization, scored.problem)


def site_warnings(randomization: Randomization, problem: clusters.Problem) -> list[str]:
    codes = _site_codes(randomization)
    if codes is None:
        return []
    known, given, warnings = set(map(header_key, codes)), set(map(header_key, problem.block.ids)), []
    if strangers := ", ".join(name for name in problem.block.ids if header_key(name) not in known):
        warnings.append(
            f"No site has these codes, so no participant can take their arms until one is added: {strangers}."
        )
    if problem.design.wedge and (absent := ", ".join(code for code in codes if header_key(code) not in given)):
        warnings.append(f"A wedge takes no later block, so these sites could never randomize anybody: {absent}.")
    return warnings


def _site_codes(randomization: Randomization) -> list[str] | None:
    """The project's site codes, or None unless participants take their site's arm."""
    version = randomization.version()
    if version is None or version.spec.method != NAME:
        return None
    return list(randomization.project.sites.values_list("code", flat=True))


def _under_site_codes(randomization: Randomization, given: Sequence[clusters.Cluster]) -> tuple[clusters.Cluster, ...]:
    """Replace ids that are sites' names by their codes. Arms are served by code, which never changes."""
    codes = _site_codes(randomization)
    if codes is None:
        return tuple(given)
    exact = set(map(header_key, codes))
    named = grouped((header_key(site.name), site.code) for site in randomization.project.sites.exclude(name=""))
    meant = {each.id: named[key] for each in given if (key := header_key(each.id)) not in exact and key in named}
    shared = [f'"{name}" could be {" or ".join(some)}. Use the code.' for name, some in meant.items() if len(some) > 1]
    if shared:
        raise clusters.ClusterError(shared)
    return tuple(replace(each, id=meant.get(each.id, [each.id])[0]) for each in given)


def _lookalikes(randomization: Randomization, problem: clusters.Problem) -> list[str]:
    """Errors for ids that a spreadsheet has changed, as 01 to 1: that site would get no arm, or be drawn twice."""
    codes = _site_codes(randomization) or []
    exact = set(map(header_key, codes))
    known = {loosely(name): name for name in [*codes, *(cluster.id for cluster in problem.earlier_clusters)]}
    return [
        f'The id "{name}" looks like "{known[loosely(name)]}". Restore its spelling, leading zeros included.'
        for name in problem.block.ids
        if header_key(name) not in exact and loosely(name) in known
    ]


def draw(access: Access, scoring: Scoring, *, acknowledged: bool) -> None:
    access.require(Permission.DRAW_CLUSTERS)
    scored = scored_of(scoring)
    with locked(access) as randomization:
        _require_open(randomization, scoring, scored=True)
        _require_present_arms(randomization, scored.problem, "Abandon this try, and confirm the columns again.")
        _refuse_sites_with_an_arm(randomization, scored.problem)
        warnings = to_acknowledge(randomization, scored)
        if warnings and not acknowledged:
            raise Refusal("The draw was not made. Acknowledge the warnings first.")
        secret, version = randomization.secret(), randomization.version()
        allocation = clusters.draw(scored, block_seeds(secret.key, scoring.block))
        arms = arm_titles(version.spec) if version else None
        text = canonical_json({"allocation": allocation.to_json(), "arms": arms, "acknowledged": warnings})
        seal = seal_of(secret.key, "clusters", text)
        ClusterDraw.objects.create(
            **randomization.columns, block=scoring.block, scoring=scoring, text=text, seal=seal, drawn_by=access.actor
        )
        details = {"block": scoring.block, "try": scoring.number, "clusters": scored.problem.block.ids, "seal": seal}
        randomization.audit(access.actor, [chain.AuditEvent(Kind.CLUSTERS_DRAWN, details)])


def _refuse_sites_with_an_arm(randomization: Randomization, problem: clusters.Problem) -> None:
    """Imported participants had their site's arm from elsewhere. In a wedge, all of them had the control."""
    if problem.design.wedge or _site_codes(randomization) is None:
        return
    imported = randomization.imported
    begun = set(map(header_key, imported.values_list("site_code", flat=True).distinct()))
    if named := ", ".join(name for name in problem.block.ids if header_key(name) in begun):
        raise Refusal(
            f"These sites have imported participants, and a draw could give them another arm: {named}. Abandon this "
            "try, and leave them out of the file."
        )


def _require_present_arms(randomization: Randomization, problem: clusters.Problem, remedy: str) -> None:
    settled = settled_design(randomization)
    if settled and (settled.arms, settled.wedge) != (problem.design.arms, problem.design.wedge):
        raise Refusal(f"The design's arms, ratio or steps have changed since this try began. {remedy}")


def _begin(randomization: Randomization, scoring: Scoring) -> Scoring:
    scoring.run, scoring.randomization = randomization.run, randomization.name
    scoring.number, scoring.block = randomization.scorings.count() + 1, randomization.cluster_draws.count() + 1
    scoring.save()
    return scoring


def _require_open(randomization: Randomization, scoring: Scoring, *, scored: bool) -> None:
    if randomization.project.is_locked:
        raise Refusal("This project is locked, so no more clusters can be allocated.")
    if not undrawn(randomization).filter(pk=scoring.pk).exists():
        raise Refusal(f"{scoring} is already drawn." if scoring.is_drawn else "This try has been abandoned.")
    scoring.refresh_from_db()
    if (scoring.job is not None) != scored:
        raise Refusal(
            f"{scoring} has not been scored." if scored else "Its data and options are frozen, since scoring has begun."
        )


PART_JOB = JobKind("score_clusters_part", score_part_as_job, Permission.DRAW_CLUSTERS)
SCORE_JOB = JobKind("score_clusters", score_as_job, Permission.DRAW_CLUSTERS, "clusters/_scored.html", shared=True)
