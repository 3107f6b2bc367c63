"""What makes a problem impossible to allocate."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal

from trials.tables import header_key

from . import limits
from .design import Design
from .errors import refuse
from .inputs import Covariate, Options, UncheckedProblem
from .rules import code1_sizes

_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_OTHER_ARMS = "The earlier codes do not fit these arms. Give the first block's arms and ratios, in the same order."


def check_problem(problem: UncheckedProblem) -> None:
    refuse([*covariate_faults(problem.covariates), *_option_faults(problem.options), *_extent_faults(problem)])
    refuse([*design_faults(problem.design), *_limit_faults(problem)])
    refuse(list(_fit_faults(problem)))
    refuse([*_cluster_faults(problem), *_code_faults(problem), *_recruitment_faults(problem)])
    refuse(list(_size_faults(problem)))


def is_number(text: object) -> bool:
    return isinstance(text, str) and len(text) <= limits.MAX_DIGITS and bool(_DECIMAL.fullmatch(text))


def value_fault(covariate: Covariate, value: str) -> str | None:
    """Say what is wrong with a value, as the rest of a sentence that begins with the covariate's name."""
    if value == "":
        return "is missing. Fill it in, or leave that covariate out."
    if covariate.kind != "number":
        if value in covariate.levels:
            return None
        return f'is "{value}", which is not one of its levels: {", ".join(covariate.levels)}.'
    if not is_number(value):
        return f"must be a number of at most {limits.MAX_DIGITS} digits, such as 12 or 3.5."
    if covariate.log and Decimal(value) <= 0:
        return f"is {value}, which has no logarithm. Correct it, or do without the log transform."
    return None


def covariate_faults(covariates: Sequence[Covariate]) -> Iterator[str]:
    if not covariates:
        yield "There is no covariate to balance. Name at least one."
    for name in _repeated(covariate.name for covariate in covariates):
        yield f'The covariate "{name}" is named twice.'
    for covariate in covariates:
        for fault in _coding_faults(covariate):
            yield f'The covariate "{covariate.name}" {fault}'


def _coding_faults(covariate: Covariate) -> Iterator[str]:
    if covariate.kind not in ("number", "ordinal", "nominal"):
        yield "must be a number, ordinal or nominal."
    if not limits.MIN_WEIGHT <= covariate.weight <= limits.MAX_WEIGHT:
        yield f"needs a weight from {limits.MIN_WEIGHT} to {limits.MAX_WEIGHT:,}."
    if any(not 0 < len(text) <= limits.MAX_TEXT_LENGTH for text in (covariate.name, *covariate.levels)):
        yield f"needs a name and levels of 1 to {limits.MAX_TEXT_LENGTH} characters."
    if covariate.kind == "number":
        if covariate.levels:
            yield "is a number, so it takes no levels."
    else:
        if not 1 <= len(covariate.levels) <= limits.MAX_LEVELS:
            yield f"needs 1 to {limits.MAX_LEVELS} levels."
        if covariate.log:
            yield "is not a number, so it takes no log transform."
        for level in _repeated(covariate.levels):
            yield f'has the level "{level}" twice.'
    if covariate.kind != "ordinal":
        if covariate.scores:
            yield "is not ordinal, so it takes no scores."
    elif len(covariate.scores) != len(covariate.levels) or not all(map(is_number, covariate.scores)):
        yield "is ordinal, so each of its levels needs a number as its score."


def _option_faults(options: Options) -> Iterator[str]:
    if options.keep is not None and options.keep_share is not None:
        yield "Give the number of allocations to keep or their share, not both."
    if options.keep is not None and not (isinstance(options.keep, int) and 1 <= options.keep <= limits.MAX_KEEP):
        yield f"The number of allocations to keep must be from 1 to {limits.MAX_KEEP:,}. For more, give a share."
    if options.keep_share is not None and not 0 < options.keep_share <= 1:
        yield "The share of allocations to keep must be above 0 and at most 1, such as 0.25."
    if options.metric not in ("l2", "l1"):
        yield "The score must be l2 or l1."


def design_faults(design: Design) -> Iterator[str]:
    if design.wedge is not None:
        if design.arms:
            yield "Give arms or the steps of a wedge, not both."
        if not (isinstance(design.wedge, int) and 2 <= design.wedge <= limits.MAX_STEPS):
            yield f"A wedge has 2 to {limits.MAX_STEPS} steps."
    if design.arms and not 2 <= len(design.arms) <= limits.MAX_ARMS:
        yield f"Clusters are divided among 2 to {limits.MAX_ARMS} arms, and this design has {len(design.arms)}."
    for name in _repeated(name for name, _ in design.arms):
        yield f'The arm "{name}" is named twice.'
    for name, ratio in design.arms:
        if not 0 < len(name.strip()) <= limits.MAX_TEXT_LENGTH:
            yield f"Each arm needs a name of 1 to {limits.MAX_TEXT_LENGTH} characters."
        if not (isinstance(ratio, int) and 1 <= ratio <= limits.MAX_RATIO):
            yield f'The ratio of the arm "{name}" must be a whole number from 1 to {limits.MAX_RATIO:,}.'


def _limit_faults(problem: UncheckedProblem) -> Iterator[str]:
    known = [covariate.name for covariate in problem.covariates]
    for name in _repeated(name for name, _ in problem.design.limits):
        yield f'"{name}" has two limits. Give it one.'
    for name, gap in problem.design.limits:
        if name not in known:
            yield f'"{name}" has a limit, but is not among the covariates: {", ".join(known)}.'
        if not is_number(gap) or Decimal(gap) < 0:
            yield f'The limit on "{name}" must be a number, 0 or more, such as 500 or 0.1.'


def _fit_faults(problem: UncheckedProblem) -> Iterator[str]:
    """Where the design does not suit these clusters."""
    design, groups = problem.design, "steps" if problem.design.wedge else "arms"
    if len(design.ratios) > problem.size:
        yield (
            f"There are {len(design.ratios)} {groups} and only {problem.size} clusters in this block. "
            f"Enrol more clusters, or have fewer {groups}."
        )
    if design.wedge and problem.earlier:
        yield "A wedge is drawn in one block, with all its clusters. It takes no later block."
    for cluster in (*problem.earlier_clusters, *problem.block.clusters):
        if design.stratify and not (cluster.stratum or "").strip():
            yield f'Cluster "{cluster.id}" has no stratum. Fill it in, or do not stratify.'
        elif cluster.stratum is not None and not design.stratify:
            yield "The clusters have strata, but the design does not stratify."
    if problem.labels is not None:
        if not problem.earlier or design.has_two_arms:
            yield "Only a later block of three or more arms is given labels."
        elif len(problem.labels) != len(design.ratios) or any(
            sorted(problem.labels[code] for code in group) != group for group in design.swappable
        ):
            yield _OTHER_ARMS
    if problem.intervention_code is not None and not design.has_two_arms:
        yield "Only a design of two arms has an intervention's code."
    elif problem.intervention_code == 1 and len(design.swappable) == 2:
        yield _OTHER_ARMS
    if problem.sizes is not None and design.is_even_split:
        yield "Two equal arms take the size of code 1, not a size for each code."


def _extent_faults(problem: UncheckedProblem) -> Iterator[str]:
    which, least = ("later", limits.MIN_LATER_BLOCK) if problem.earlier else ("first", limits.MIN_FIRST_BLOCK)
    if problem.size < least:
        yield (
            f"A {which} block needs at least {least} clusters, and this one has {problem.size}. "
            "Wait until more have enrolled."
        )
    if problem.size > limits.MAX_BLOCK:
        yield f"A block holds at most {limits.MAX_BLOCK} clusters, and this one has {problem.size:,}. Split it."
    if problem.size + len(problem.earlier_clusters) > limits.MAX_CLUSTERS:
        yield f"A trial holds at most {limits.MAX_CLUSTERS:,} clusters."
    columns = sum(covariate.width(indicators=problem.options.indicators) for covariate in problem.covariates)
    if columns > limits.MAX_CODED_COLUMNS:
        yield (
            f"The covariates make {columns} coded columns, and the limit is {limits.MAX_CODED_COLUMNS}. "
            "Leave some out, or merge levels."
        )


def _cluster_faults(problem: UncheckedProblem) -> Iterator[str]:
    clusters = (*problem.earlier_clusters, *problem.block.clusters)
    blocks = (*problem.earlier, problem.block)
    for name in _repeated(cluster.id for cluster in clusters):
        yield f'The id "{name}" is repeated. Give each cluster an id of its own.'
    for name in _repeated(block.name for block in blocks):
        yield f'Two blocks are named "{name}".'
    names = [*(cluster.id for cluster in clusters), *(block.name for block in blocks)]
    if any(not 0 < len(name.strip()) <= limits.MAX_TEXT_LENGTH for name in names):
        yield f"Each cluster needs an id, and each block a name, of 1 to {limits.MAX_TEXT_LENGTH} characters."
    for cluster in clusters:
        if len(cluster.values) != len(problem.covariates):
            yield f'Cluster "{cluster.id}" needs one value for each covariate.'
            continue
        for covariate, value in zip(problem.covariates, cluster.values, strict=True):
            if fault := value_fault(covariate, value):
                yield f'Cluster "{cluster.id}": {covariate.name} {fault}'


def _code_faults(problem: UncheckedProblem) -> Iterator[str]:
    arms = len(problem.design.ratios)
    for block in problem.earlier:
        if not block.clusters or any(cluster.code is None for cluster in block.clusters):
            yield f"Block {block.name} is not yet drawn. Draw it before a later block."
        elif any(cluster.code not in range(arms) for cluster in block.clusters):
            yield f"Block {block.name} has codes outside 0 to {arms - 1}. Give the arms that it was drawn with."
    if any(cluster.code is not None for cluster in problem.block.clusters):
        yield f"Block {problem.block.name} is drawn already."
    if problem.intervention_code is not None and not problem.earlier:
        yield "A coin decides which code is the intervention in a first block, so it cannot be given."
    if problem.intervention_code not in (None, 0, 1):
        yield "The intervention's code must be 0 or 1."


def _recruitment_faults(problem: UncheckedProblem) -> Iterator[str]:
    if any(cluster.recruited is not None for cluster in problem.block.clusters):
        yield "Only the clusters of earlier blocks can have recruited."
    if not problem.uses_recruitment:
        return
    amounts = []
    for cluster in problem.earlier_clusters:
        if cluster.recruited is None or not is_number(cluster.recruited) or Decimal(cluster.recruited) < 0:
            yield f'Cluster "{cluster.id}" needs the number that it recruited, 0 or more.'
        else:
            amounts.append(Decimal(cluster.recruited))
    if not any(amounts):
        yield "No earlier cluster has recruited anybody. Do without recruitment weights."


def _size_faults(problem: UncheckedProblem) -> Iterator[str]:
    if problem.code1_size is None:
        return
    if not problem.design.is_even_split:
        yield "The size of code 1 can be given only for two equal arms with no strata or limits."
        return
    allowed = code1_sizes(problem.size, problem.earlier_codes)
    if not problem.earlier and problem.size % 2:
        yield "An odd first block has no coin: its splits of both sizes are scored. Leave out the size of code 1."
    elif problem.code1_size not in allowed:
        reason = ", because the smaller arm gets the extra cluster" if problem.size % 2 and len(allowed) == 1 else ""
        yield f"Code 1 must take {' or '.join(map(str, allowed))} of this block's {problem.size} clusters{reason}."


def _repeated(names: Iterable[str]) -> list[str]:
    names = list(names)
    counts = Counter(map(header_key, names))
    return list({header_key(name): name for name in names if counts[header_key(name)] > 1}.values())
