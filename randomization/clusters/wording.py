"""Figures as people read them, and the methods paragraph of a report."""

from decimal import Decimal

from randomization.design.words import listed
from randomization.methods.clusters import Covariate, Design, Problem, Scored, has_size_coin
from trials import __version__

_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def score_text(score: float) -> str:
    return figure(Decimal(score) if score >= 1e-12 else Decimal(0), digits=3)


def figure(value: Decimal | None, digits: int = 4, beside: Decimal | None = None) -> str:
    """Format to `digits` significant digits of `beside`, or else of the value. Whole digits are never dropped."""
    if value is None:
        return "\N{EN DASH}"
    size = beside or value
    if not size:
        return "0"
    if not -7 < size.adjusted() < 15:
        return f"{value:.{digits - 1}e}" if value else "0"
    return f"{value:z,.{max(0, digits - 1 - size.adjusted())}f}".replace("-", "\N{MINUS SIGN}")


def count_text(count: int) -> str:
    if count < 10**15:
        return f"{count:,}"
    digits, _, power = f"{Decimal(count):.2e}".partition("e+")
    return f"{digits} \N{MULTIPLICATION SIGN} 10{power.translate(_SUPERSCRIPTS)}"


def allocations_text(scored: Scored) -> str:
    return estimate_text(scored.allocations) if scored.allocations_are_estimated else count_text(scored.allocations)


def estimate_text(count: int) -> str:
    return f"about {count_text(round(count, 2 - len(str(count))))}"


def groups_text(design: Design) -> str:
    """What the clusters are allocated to."""
    if design.wedge:
        return f"the {design.wedge} steps of a stepped wedge"
    count = "two" if design.has_two_arms else len(design.ratios)
    names = f" ({listed(list(design.names))})" if design.arms else ""
    return f"{count} arms{names}" + (
        f" in the ratio {':'.join(map(str, design.ratios))}" if len(design.swappable) > 1 else ""
    )


def rules_text(design: Design) -> list[str]:
    """The strata and the limits, a sentence each."""
    group = "step" if design.wedge else "arm"
    rules = [
        f"No two {group}s' means of {name} were allowed to differ by more than {gap}." for name, gap in design.limits
    ]
    if design.stratify:
        strata = listed(list(design.stratify))
        rules.insert(0, f"In each stratum of {strata}, each {group} was held to less than one cluster from its share.")
    return rules


def percent(count: int, total: int) -> str:
    """A whole percentage, which is 0 or 100 only if that is exact."""
    if 0 < 200 * count <= total:
        return "<1"
    return ">99" if 0 < 200 * (total - count) <= total else f"{100 * count / total:.0f}"


def methods_paragraph(scored: Scored) -> str:
    problem = scored.problem
    sentences = [
        f"The {problem.size} clusters of block {problem.block.name} were allocated to {groups_text(problem.design)} by "
        "covariate-constrained randomization (Carter and Hood, BMC Medical Research Methodology 2008, 8:65), "
        f"using Trialdraw {__version__}.",
        f"Balance was sought on {listed([_described(covariate) for covariate in problem.covariates])}.",
        _coding(problem),
        _score(problem),
        *rules_text(problem.design),
    ]
    if problem.uses_recruitment:
        sentences.append("Earlier clusters were weighted by the number that they had recruited.")
    if not problem.design.is_even_split:
        sentences += _sizes(scored)
    elif problem.earlier and problem.size % 2:
        larger = int(problem.code1_size != problem.size // 2)
        sentences.append(
            f"The arms being level, a coin gave the extra cluster to code {larger}."
            if has_size_coin(problem)
            else "The smaller arm received the extra cluster."
        )
    best, cut = score_text(scored.min), score_text(scored.kth_score)
    scores = f"each scoring {cut}" if best == cut else f"scores {best} to {cut}"
    ties = f", which made {scored.set_size:,} with ties" if scored.set_size > scored.keep else ""
    sentences += [
        _search(scored),
        f"The best {scored.keep:,} were kept{ties} ({scores}, against a mean of {score_text(scored.mean)}), "
        "and one of them was drawn with equal probability.",
        _labels(problem),
    ]
    return " ".join(filter(None, sentences))


def _score(problem: Problem) -> str:
    design, earlier = problem.design, len(problem.earlier_clusters)
    weighted = "weighted " if any(covariate.weight != 1 for covariate in problem.covariates) else ""
    size = "absolute" if problem.options.metric == "l1" else "squared"
    if design.wedge:
        where = "of all clusters, each multiplied by the share of periods in which its step is exposed"
    elif design.is_even_split:
        where = "in one arm"
    else:
        where = "in an arm, averaged over the arms" + (
            " with weights of one over their ratios" if len(design.swappable) > 1 else ""
        )
    return (
        f"Each allocation's imbalance score was the {weighted}sum, over these columns, of the {size} total of the "
        f"z-scores {where}" + (f", including the {earlier} clusters allocated earlier." if earlier else ".")
    )


def _sizes(scored: Scored) -> list[str]:
    problem = scored.problem
    if problem.sizes:
        sizes = listed([str(size) for size in problem.sizes])
        return [f"A draw decided where the clusters left over went, which made groups of {sizes}."]
    if any(problem.size * ratio % sum(problem.design.ratios) for ratio in problem.design.ratios):
        return ["The clusters left over went to the arms furthest behind their share."]
    return []


def _labels(problem: Problem) -> str:
    design = problem.design
    if problem.earlier:
        return "The codes kept the arms that were assigned to them in the first block."
    if len(design.swappable) == len(design.ratios):
        return ""
    if design.has_two_arms:
        first = design.names[0] if design.arms else "the intervention"
        return f"A separate coin decided which of its two groups received {first}."
    return "A separate draw decided which of its groups took which arm, among the arms of equal ratio."


def _coding(problem: Problem) -> str:
    pooled = problem.options.pooled and problem.earlier
    scope = "over this and all earlier blocks together" if pooled else "within the block"
    if all(covariate.kind != "nominal" for covariate in problem.covariates):
        return f"Each was turned into a column of z-scores {scope}."
    coding = "one indicator per level" if problem.options.indicators else "columns of \N{MINUS SIGN}1 and +1"
    return f"Nominal factors were coded as {coding}, and every column was turned into z-scores {scope}."


def _search(scored: Scored) -> str:
    design = scored.problem.design
    possible = f"{allocations_text(scored)} {'allowed' if design.stratify or design.limits else 'possible'} allocations"
    if not scored.problem.earlier and len(design.swappable) < len(design.ratios):
        possible += f" ({'mirror images' if design.has_two_arms else 'swaps of equal arms'} counted once)"
    if scored.way == "all":
        return f"All {possible} were scored."
    if scored.way == "tree":
        return f"The best of all {possible} were found by an exact search."
    return f"A uniform sample of {scored.sampled:,} of the {possible} was scored."


def _described(covariate: Covariate) -> str:
    notes = []
    if covariate.kind == "nominal":
        notes.append(", ".join(covariate.levels))
    if covariate.kind == "ordinal":
        notes.append(", ".join(map(" = ".join, zip(covariate.levels, covariate.scores, strict=True))))
    if covariate.log:
        notes.append("log-transformed")
    if covariate.weight != 1:
        notes.append(f"weight {covariate.weight:g}")
    return f"{covariate.name} ({'; '.join(notes)})" if notes else covariate.name
