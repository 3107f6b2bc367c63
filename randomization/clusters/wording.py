"""Figures as people read them, and the methods paragraph of a report."""

from decimal import Decimal

from randomization.design.words import listed
from randomization.methods.clusters import Covariate, Problem, Scored, has_size_coin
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


def percent(count: int, total: int) -> str:
    """A whole percentage, which is 0 or 100 only if that is exact."""
    if 0 < 200 * count <= total:
        return "<1"
    return ">99" if 0 < 200 * (total - count) <= total else f"{100 * count / total:.0f}"


def methods_paragraph(scored: Scored) -> str:
    problem = scored.problem
    options = problem.options
    earlier = len(problem.earlier_clusters)
    sentences = [
        f"The {problem.size} clusters of block {problem.block.name} were allocated to two arms by "
        "covariate-constrained randomization (Carter and Hood, BMC Medical Research Methodology 2008, 8:65), "
        f"using Trialdraw {__version__}.",
        f"Balance was sought on {listed([_described(covariate) for covariate in problem.covariates])}.",
        _coding(problem),
        "Each allocation's imbalance score was the "
        f"{'weighted ' if any(covariate.weight != 1 for covariate in problem.covariates) else ''}sum, over these "
        f"columns, of the {'absolute' if options.metric == 'l1' else 'squared'} total of the z-scores in one arm"
        + (f", including the {earlier} clusters allocated earlier." if earlier else "."),
    ]
    if problem.uses_recruitment:
        sentences.append("Earlier clusters were weighted by the number that they had recruited.")
    if problem.earlier and problem.size % 2:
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
        "The codes kept the arms that were assigned to them in the first block."
        if problem.earlier
        else "A separate coin decided which of its two groups received the intervention.",
    ]
    return " ".join(sentences)


def _coding(problem: Problem) -> str:
    pooled = problem.options.pooled and problem.earlier
    scope = "over this and all earlier blocks together" if pooled else "within the block"
    if all(covariate.kind != "nominal" for covariate in problem.covariates):
        return f"Each was turned into a column of z-scores {scope}."
    coding = "one indicator per level" if problem.options.indicators else "columns of \N{MINUS SIGN}1 and +1"
    return f"Nominal factors were coded as {coding}, and every column was turned into z-scores {scope}."


def _search(scored: Scored) -> str:
    possible = f"{count_text(scored.allocations)} possible allocations"
    if not scored.problem.earlier:
        possible += " (mirror images counted once)"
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
