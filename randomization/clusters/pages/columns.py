"""The form on which a spreadsheet's columns are confirmed."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from django import forms

from randomization.clusters.flags import read_arms
from randomization.methods import clusters
from randomization.methods.clusters.cells import level_key
from randomization.methods.clusters.limits import MAX_CODED_COLUMNS
from trials.dictionary.values import loosely
from trials.errors import Refusal
from trials.tables import Table, header_key

_KINDS = {
    "number": "A number",
    "ordinal": "Ordinal: levels in an order",
    "nominal": "Nominal: levels in no order",
    "stratum": "Strata or matched pairs: each arm takes its share of each",
    "id": "The cluster's id",
    "unused": "Not used",
}
_COVARIATE_KINDS = ("number", "ordinal", "nominal")
_NUMBER_IN_TEXT = re.compile(r"\W{0,2}[0-9][0-9,. ]*\W{0,2}")


def column_of_sites(table: Table, codes: Iterable[str]) -> str:
    """The header of the column in which most cells are sites' codes, if there is one."""
    known = set(map(loosely, codes))
    for at, header in enumerate(table.headers):
        if 2 * len({loosely(row.cells[at]) for row in table.rows} & known) > len(table.rows):
            return header
    return ""


class ColumnsForm(forms.Form):
    arms = forms.CharField(
        required=False,
        max_length=2_000,
        help_text="With their ratios, such as Usual=2, Low=1, High=1. Leave blank for two equal arms.",
    )
    wedge = forms.IntegerField(label="Or the steps of a stepped wedge", required=False)
    keep = forms.IntegerField(
        label="Size of the candidate set",
        required=False,
        min_value=1,
        help_text="How many of the best-balanced allocations to draw from. Leave blank for the usual number.",
    )
    keep_percent = forms.FloatField(
        label="Or as a percentage of all allocations", required=False, min_value=0, max_value=100
    )
    metric = forms.ChoiceField(
        label="Score", initial="l2", choices=[("l2", "Squared differences (usual)"), ("l1", "Absolute differences")]
    )
    indicators = forms.BooleanField(
        label="Balance each level of a nominal factor separately",
        required=False,
        help_text="One column a level. With four or more levels, fewer columns can score a lopsided split as balanced.",
    )
    pooled = forms.BooleanField(
        label="Standardize over all blocks together",
        required=False,
        help_text="Better when this block differs from earlier ones.",
    )
    recruited = forms.CharField(
        label="What each earlier cluster has recruited",
        required=False,
        widget=forms.Textarea({"rows": 3}),
        help_text="One on each line, as id = number, to make up for slow recruiters. It bars the permutation test.",
    )

    def __init__(
        self,
        data: Any,
        table: Table,
        id_column: str,
        saved: clusters.Problem | None,
        last: clusters.Allocation | None,
        settled: clusters.Design | None,
    ) -> None:
        """`saved` is what was confirmed before, `last` the latest block drawn, and `settled` any fixed arms."""
        super().__init__(data)
        self._table, self._last = table, last
        self._suggestions = clusters.suggest_columns(table)
        model = saved or (last.problem if last else None)
        self._known = {header_key(each.name): each for each in model.covariates} if model else None
        self._design = model.design if model else clusters.Design()
        needed = [*(each.name for each in last.problem.covariates), *self._design.stratify] if last else []
        if absent := [name for name in needed if table.column(name) is None]:
            raise Refusal(
                f"{table.name} lacks these earlier covariates: {', '.join(absent)}. Upload it again with them."
            )
        if not last:
            del self.fields["pooled"], self.fields["recruited"]
        if settled:
            del self.fields["arms"], self.fields["wedge"]
        self.option_names = [name for name in self.fields if name not in ("arms", "wedge")]
        self.initial.update(_saved_options(saved, last))
        id_at = table.column(id_column) if id_column else self._likely_id()
        for at, suggestion in enumerate(self._suggestions):
            self._add_column(at, suggestion, at == id_at)
        if not model:
            guesses = [
                each.covariate
                for at, each in enumerate(self._suggestions)
                if self[f"kind_{at}"].initial in _COVARIATE_KINDS
            ]
            self.initial["indicators"] = _starts_with_indicators(guesses)

    def columns(self) -> Iterator[dict[str, Any]]:
        for at, suggestion in enumerate(self._suggestions):
            examples = list(dict.fromkeys(row.cells[at] for row in self._table.rows if row.cells[at]))
            more = [self[f"{part}_{at}"] for part in ("levels", "weight", "log", "limit")]
            is_open = self[f"kind_{at}"].value() == "ordinal" or more[-1].value() or any(each.errors for each in more)
            yield {
                "suggestion": suggestion,
                "examples": examples[:4],
                "kind": self[f"kind_{at}"],
                "more": more,
                "is_open": is_open,
                "looks_numeric": suggestion.kind != "number"
                and bool(examples)
                and all(map(_NUMBER_IN_TEXT.fullmatch, examples)),
            }

    def options(self) -> list[forms.BoundField]:
        return [self[name] for name in self.option_names]

    def arms_or_steps(self) -> list[forms.BoundField]:
        return [self[name] for name in ("arms", "wedge") if name in self.fields]

    def clean_arms(self) -> list[tuple[str, int]]:
        try:
            return read_arms(self.cleaned_data["arms"])
        except clusters.ClusterError as error:
            raise forms.ValidationError(str(error)) from None

    def clean_recruited(self) -> dict[str, str]:
        assert self._last
        ids = {header_key(each.id): each.id for block in self._last.blocks for each in block.clusters}
        given = _pairs(self.cleaned_data["recruited"])
        if given and sorted(header_key(name) for name, number in given if number) != sorted(ids):
            raise forms.ValidationError(f"Give one number for each of these, and no other: {', '.join(ids.values())}.")
        return {ids[header_key(name)]: number for name, number in given if number}

    def clean(self) -> dict[str, Any]:
        kinds = [self.cleaned_data.get(f"kind_{at}") for at in range(len(self._suggestions))]
        if kinds.count("id") != 1:
            raise forms.ValidationError("Mark exactly one column as the cluster's id.")
        for at, kind in enumerate(kinds):
            if self.cleaned_data.get(f"limit_{at}") and kind not in _COVARIATE_KINDS:
                self.add_error(f"limit_{at}", f"{self._table.headers[at]} is not a covariate, so it takes no limit.")
            for level, score in _pairs(self.cleaned_data.get(f"levels_{at}", "")) if kind == "ordinal" else ():
                if score == "?":
                    self.add_error(f"levels_{at}", f"{level} is new. Put its score in place of the question mark.")
        return self.cleaned_data

    def description(self) -> dict[str, Any]:
        """The arguments of the action `describe`."""
        data = self.cleaned_data
        kinds = {at: data[f"kind_{at}"] for at in range(len(self._suggestions))}
        by_column = {at: self._covariate(at) for at, kind in kinds.items() if kind in _COVARIATE_KINDS}
        covariates = list(by_column.values())
        limits = [(each.name, data[f"limit_{at}"]) for at, each in by_column.items() if data[f"limit_{at}"]]
        stratify = [self._table.headers[at] for at, kind in kinds.items() if kind == "stratum"]
        # A factor that was not guessed to be one, such as regions coded 1 to 4, starts with a column a level too.
        is_unforeseen = self._known is None and not self.initial["indicators"]
        indicators = data["indicators"] or (is_unforeseen and _starts_with_indicators(covariates))
        if self._last:
            order = [each.name for each in self._last.problem.covariates]
            covariates.sort(key=lambda each: order.index(each.name))
            stratify = list(self._design.stratify)
        share = None if data["keep_percent"] is None else data["keep_percent"] / 100
        return {
            "id_column": next(self._table.headers[at] for at, kind in kinds.items() if kind == "id"),
            "covariates": covariates,
            "options": clusters.Options(data["keep"], share, data["metric"], data.get("pooled", False), indicators),
            "design": clusters.Design(data.get("arms", ()), data.get("wedge"), stratify, limits),
            "recruited": data.get("recruited", {}),
        }

    def _likely_id(self) -> int | None:
        free = (at for at, each in enumerate(self._suggestions) if header_key(each.name) not in (self._known or {}))
        possible = [at for at in free if self._suggestions[at].could_be_id]
        # Measurements often all differ too, so a column of words is the better guess.
        return min(possible, key=lambda at: self._suggestions[at].kind == "number", default=None)

    def _add_column(self, at: int, suggestion: clusters.Suggestion, is_id: bool) -> None:
        known = (self._known or {}).get(header_key(suggestion.name))
        covariate = known or suggestion.covariate
        # A column of names, which all differ, would balance nothing.
        is_unused = not known and (self._known is not None or (suggestion.could_be_id and suggestion.kind != "number"))
        is_stratum = header_key(suggestion.name) in map(header_key, self._design.stratify)
        kind = "id" if is_id else "stratum" if is_stratum else "unused" if is_unused else covariate.kind
        fixed = ["stratum"] if is_stratum else [covariate.kind] if known else ["id", "unused"]
        allowed = fixed if self._last else list(_KINDS)
        self.fields[f"kind_{at}"] = forms.ChoiceField(
            label=suggestion.name,
            choices=[(each, _KINDS[each]) for each in allowed],
            initial=kind,
        )
        self.fields[f"levels_{at}"] = forms.CharField(
            label="Levels, if ordinal or nominal",
            required=False,
            initial=_levels_text(covariate, suggestion.levels),
            widget=forms.Textarea({"rows": 3}),
            help_text="One on each line. Ordinal levels score 1, 2, 3 in this order, unless written as High = 5.",
        )
        self.fields[f"weight_{at}"] = forms.FloatField(label="Weight", initial=covariate.weight, widget=forms.TextInput)
        self.fields[f"log_{at}"] = forms.BooleanField(
            label="Balance its logarithm (for a skewed number)", required=False, initial=covariate.log
        )
        self.fields[f"limit_{at}"] = forms.CharField(
            label="Limit on the gap between two arms' means",
            required=False,
            initial=dict(self._design.limits).get(covariate.name),
            help_text="In its own units. For a nominal factor, the gap in each level's share, from 0 to 1.",
        )

    def _covariate(self, at: int) -> clusters.Covariate:
        kind, text, weight, log = (self.cleaned_data[f"{part}_{at}"] for part in ("kind", "levels", "weight", "log"))
        name = self._table.headers[at]
        if self._last and self._known:
            name = self._known[header_key(name)].name
        if kind == "number":
            return clusters.Covariate(name, weight=weight, log=log)
        pairs = (
            _pairs(text) if kind == "ordinal" else [(line.strip(), "") for line in text.splitlines() if line.strip()]
        )
        scores = [score or str(rank) for rank, (_, score) in enumerate(pairs, 1) if kind == "ordinal"]
        return clusters.Covariate(name, kind, tuple(level for level, _ in pairs), tuple(scores), weight, log)


def _starts_with_indicators(covariates: Sequence[clusters.Covariate]) -> bool:
    has_many_levels = any(each.has_many_levels for each in covariates)
    return has_many_levels and sum(each.width(indicators=True) for each in covariates) <= MAX_CODED_COLUMNS


def _pairs(text: str) -> list[tuple[str, str]]:
    """Lines of `name = number`. The spaces are required, so that a level such as >=65 stays whole."""
    parts = (line.rpartition(" = ") for line in text.splitlines() if line.strip())
    return [(name.strip(), number.strip()) if sign else (number.strip(), "") for name, sign, number in parts]


def _levels_text(covariate: clusters.Covariate, found: Sequence[str]) -> str:
    """The covariate's own levels, then any more that the file has."""
    ranks = tuple(str(rank) for rank in range(1, len(covariate.scores) + 1))
    lines = list(covariate.levels)
    if covariate.scores != ranks:
        lines = [f"{level} = {score}" for level, score in zip(covariate.levels, covariate.scores, strict=True)]
    known = set(map(level_key, covariate.levels))
    # Only a person can say where a new ordinal level ranks, and the question mark is refused until they have.
    unscored = " = ?" if covariate.kind == "ordinal" else ""
    return "\n".join([*lines, *(level + unscored for level in found if level_key(level) not in known)])


def _saved_options(saved: clusters.Problem | None, last: clusters.Allocation | None) -> dict[str, Any]:
    if saved is None:
        return {key: getattr(last.problem.options, key) for key in ("metric", "indicators", "pooled")} if last else {}
    options = saved.options
    recruited = "\n".join(f"{each.id} = {each.recruited}" for each in saved.earlier_clusters if each.recruited)
    percent = options.keep_share and round(options.keep_share * 100, 10)
    arms = ", ".join(f'"{name}={ratio}"' if "," in name else f"{name}={ratio}" for name, ratio in saved.design.arms)
    return {**vars(options), "arms": arms, "wedge": saved.design.wedge, "keep_percent": percent, "recruited": recruited}
