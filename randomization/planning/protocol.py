"""A paragraph for the protocol. It gives no block size, since those who recruit read the protocol."""

from collections.abc import Callable, Sequence

from randomization.design.words import listed, titles
from randomization.methods.schedules.plan import SchemeRow
from randomization.methods.simulation import (
    ByChances,
    Design,
    Lists,
    Minimization,
    Mode,
    Sample,
    Simulation,
    StratifiedBlocks,
    Study,
)
from randomization.planning.wording import number
from trials.dictionary.logic_words import LogicWords
from trials.dictionary.schema import Schema
from trials.logic import parse

_PROCEDURES = {
    "big_stick": "the big stick design",
    "efron": "Efron's biased coin",
    "chen": "a biased coin with an imbalance tolerance",
    "maximal": "the maximal procedure",
    "block_urn": "the block urn design",
    "wei_urn": "Wei's urn design",
}
_PERMUTED = "permuted blocks"
_INSTEAD = {
    "S": "the second-ranked arm will be allocated instead",
    "C": "that arm will be passed over, and likewise each next-ranked arm but the last",
    "R": "the arm will instead be drawn at random in the allocation ratio",
}
_UNDISCLOSED = (
    "Block sizes and other parameters will be recorded apart, and withheld from those who enroll participants."
)


class Protocol:
    def __init__(self, schema: Schema, arm_title: Callable[[str], str], study: Study, event: str = "") -> None:
        """`event` is where the rules of availability read their fields."""
        self._schema, self._arm_title, self._study = schema, arm_title, study
        self._words = LogicWords(schema, event)

    def paragraph(self, design: Design, simulation: Simulation) -> str:
        if isinstance(design, Lists):
            method = self._lists(design)
        elif isinstance(design, StratifiedBlocks):
            method = [*self._modes(design, "by permuted blocks" + self._stratified(design.strata)), _UNDISCLOSED]
        elif isinstance(design, Minimization) and design.variables:
            method = self._minimization(design)
        elif isinstance(design, ByChances):
            arms = listed(list(map(self._arm_title, design.arms)))
            method = [
                f"Participants will be allocated between {arms} by simple randomization, with chances that an "
                "unblinded statistician sets and that are withheld from everybody else."
            ]
        else:
            assert isinstance(design, Minimization)
            method = self._modes(design, "by simple randomization")
        concealed = "Allocation will be central, and concealed until the participant is enrolled."
        # The share guessed gives a block size away: 75% is blocks of two, 71% of four, 68% of six.
        # It gives away a table of chances too.
        is_open = isinstance(design, Minimization) and not isinstance(design, ByChances)
        performance = [self._performance(simulation)] if is_open else []
        if self._study.same_arm_percent:
            method.append("A participant who is linked to an earlier one, as a twin is, will get that one's arm.")
        return " ".join([*method, concealed, *performance])

    def summary(self, design: Design) -> str:
        """One line that tells the design from the others in a report. It is not for the protocol."""
        if isinstance(design, Lists):
            ways = dict.fromkeys(_way(row) for each in design.lists for row in each.scheme.rows)
            return f"Lists made by {listed(list(ways))}{self._stratified(design.strata)}"
        if isinstance(design, StratifiedBlocks):
            return f"Permuted blocks{self._stratified(design.strata)}"
        if isinstance(design, ByChances):
            return f"Simple randomization by a table of chances{self._stratified(design.table_strata)}"
        assert isinstance(design, Minimization)
        if not design.variables:
            return "Simple randomization"
        rule = design.modes[0].rule
        chance = f"{rule.factor} at {rule.percent:g}%" if rule.factor and rule.percent else "no random element"
        return f"Minimization on {titles(self._schema, design.variables)}{self._stratified(design.strata)}; {chance}"

    def _stratified(self, strata: Sequence[str]) -> str:
        return f", stratified by {titles(self._schema, strata)}" if strata else ""

    def _arms(self, arms: Sequence[str], ratio: Sequence[int]) -> str:
        *others, last = map(self._arm_title, arms)
        return f"{', '.join(others)} or {last} in the ratio {':'.join(map(str, ratio))}" if others else last

    def _modes(self, design: Minimization | StratifiedBlocks, how: str | Callable[[Mode], str]) -> list[str]:
        sentences = []
        for mode in design.modes:
            who = "Participants"
            if factor := design.mode_factor:
                who += f" whose {self._schema.title(factor)} is {self._schema.display(factor, mode.value)}"
            way = how if isinstance(how, str) else how(mode)
            sentences.append(f"{who} will be allocated to {self._arms(mode.arms, mode.rule.ratios)} {way}.")
            sentences += [
                f"{self._arm_title(arm)} will be available only if {self._words.condition(parse(rule.text).term)}."
                for arm, rule in mode.available_if.items()
            ]
        if design.rules:
            sentences.append(
                "Each participant will be allocated among the arms available to them, in those arms' ratio, and two "
                "arms will be compared only among participants who could have had both."
            )
        return sentences

    def _minimization(self, design: Minimization) -> list[str]:
        def how(mode: Mode) -> str:
            weights = [f" (weight {weight})" for weight in mode.rule.weights] or [""] * len(mode.variables)
            named = [self._schema.title(each) + weight for each, weight in zip(mode.variables, weights, strict=True)]
            return f"by minimization on {listed(named)}{self._stratified(design.strata)}"

        sentences = [*self._modes(design, how), *_rule(design.modes)]
        if design.rules:
            sentences.append("Each set of available arms will be balanced separately.")
        if design.initial_random:
            among = f" of those who share {titles(self._schema, design.initial_by)}" if design.initial_by else ""
            among += " in each set of available arms" if design.initial_by_set else ""
            sentences.append(f"The first {design.initial_random:,}{among} will be allocated by simple randomization.")
        return sentences

    def _lists(self, design: Lists) -> list[str]:
        ratios = dict.fromkeys(self._arms(list(each.ratio), list(each.ratio.values())) for each in design.lists)
        rows = [row for each in design.lists for row in each.scheme.rows]
        sizes = {row.block_size for row in rows if _way(row) == _PERMUTED}
        ways = [way for way in map(_way, rows) if way != _PERMUTED]
        if sizes:
            ways.append(f"{_PERMUTED} of varying size" if len(sizes) > 1 else _PERMUTED)
        arms = "; or, by stage or stratum, to ".join(ratios)
        how = f"from computer-generated lists made by {listed(list(dict.fromkeys(ways)))}"
        return [f"Participants will be allocated to {arms}, {how}{self._stratified(design.strata)}.", _UNDISCLOSED]

    def _performance(self, simulation: Simulation) -> str:
        overall, level = (simulation.figures[name].p95 for name in ("overall_imbalance", "level_imbalance"))
        # Named, since they may include some that only another of the compared designs balances.
        factors = simulation.criteria.factors
        within = f", and at most {number('', level)} within every level of {titles(self._schema, factors)}"
        return (
            f"In {self._trials()}, the final imbalance between the arms was at most {number('', overall)} overall"
            f"{within if factors else ''} (95th percentiles), and somebody who knew every earlier allocation would "
            f"have guessed {simulation.correct_guess_share:.0%} of allocations correctly."
        )

    def _trials(self) -> str:
        study = self._study
        sites = len(study.population.levels.get(study.site, ()))
        people = f"{study.participants:,} participants"
        if sites:
            people += f" at {sites:,} sites" if sites > 1 else " at 1 site"
        if isinstance(study.population, Sample):
            people += f", resampled from the data of {study.population.size:,}"
        elif len(study.population.levels) > 1:
            people += ", with the factors taken to be independent"
        return f"{study.trials:,} simulated trials of {people}"


def _way(row: SchemeRow) -> str:
    kind = row.kind
    if row.procedure:
        return _PROCEDURES[row.procedure.name]
    if kind.size == 1 and kind.count > 1 and row.replacement:
        return "simple randomization"
    is_permuted = kind.size > 1 and kind.count > 1 and not (kind.fixed or kind.excluded)
    return _PERMUTED if is_permuted else "blocks of set patterns"


def _rule(modes: Sequence[Mode]) -> list[str]:
    rule, is_unequal = modes[0].rule, any(len(set(mode.rule.ratios)) > 1 for mode in modes)
    best = {
        "totals": "with the lowest total of earlier participants who share the new participant's levels",
        "range": "that would leave the lowest total range between the arms (Pocock and Simon, 1975)",
    }[rule.measure]
    ranked = f"The arm {best}{', allowing for the ratio,' if is_unequal else ''} will be chosen"
    sentences = [f"{ranked}, with ties broken at random."]
    if rule.factor and rule.percent:
        sentences.append(f"With probability {rule.percent / 100:g}, {_INSTEAD[rule.factor]}.")
    if rule.preserve_ratio:
        sentences.append(
            "So that the ratio holds for every participant, each arm will be split into virtual arms of equal size, "
            "which are what is ranked (Kuznetsova and Tymofyeyev, 2012)."
        )
    return sentences
