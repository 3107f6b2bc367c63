"""What is asked before a simulation, an assessment and a re-randomization test."""

from contextlib import suppress
from typing import Any

from django import forms

from randomization.allocation.method import method_of
from randomization.design.availability import first_comparison
from randomization.methods.schedules.assessment.figures import SIMULATIONS
from randomization.methods.simulation import Balance
from randomization.methods.simulation.choosing import IMBALANCES, STATISTICS
from randomization.models import Randomization, Schedule
from randomization.planning import wording
from randomization.planning.participants import default_levels, write_frequencies
from randomization.planning.rerandomizing import Question
from randomization.planning.simulating import SimulationOptions
from randomization.planning.subjects import subjects
from trials.access import Access
from trials.dictionary.schema import SITE
from trials.errors import Refusal
from trials.models import schema_of
from trials.roles import Permission
from trials.views.common import EncodingField, UploadField, UploadsField

_PARTICIPANTS = 200


def _seed() -> forms.IntegerField:
    return forms.IntegerField(min_value=0, initial=1, help_text="The same seed gives the same result.")


def _lines(label: str, rows: int, help_text: str) -> forms.CharField:
    widget = forms.Textarea({"rows": rows, "spellcheck": "false"})
    return forms.CharField(label=label, required=False, max_length=100_000, widget=widget, help_text=help_text)


class _Form(forms.Form):
    def offer(self, name: str, choices: list[tuple[Any, str]]) -> None:
        """A question with no choices is not asked."""
        if choices:
            self.fields[name].choices = choices  # type: ignore[attr-defined]
        else:
            del self.fields[name]


class SimulateForm(_Form):
    design = forms.ChoiceField()
    participants = forms.IntegerField(label="Participants in each trial", min_value=1)
    trials = forms.IntegerField(label="Trials to simulate", min_value=1, initial=1_000)
    frequencies = _lines(
        "How common each level is", 4, "Such as sex: F=40, M=60. Add a line for any other field whose balance matters."
    )
    sites = forms.IntegerField(
        label="Number of sites", required=False, min_value=1, help_text="Blank for the project's own."
    )
    site_spread = forms.FloatField(
        label="The largest site recruits so many times as many as the smallest", min_value=1, initial=1
    )
    sample = UploadField(
        label="Or draw participants from a file",
        required=False,
        help_text="CSV or a workbook, with columns named as the fields. This keeps their correlations.",
    )
    encoding = EncodingField()
    site_column = forms.CharField(
        label="The file's column of sites", required=False, max_length=200, help_text="If it is not headed site."
    )
    same_arm = forms.FloatField(
        label="Percentage who take another's arm",
        min_value=0,
        initial=0,
        help_text="As a twin, in a household or as a replacement. If everybody is one of a pair, it is 50.",
    )
    compare = forms.BooleanField(label="Simple randomization and stratified blocks", required=False, initial=True)
    sweep = forms.BooleanField(label="This design at other random percentages", required=False, initial=True)
    others = forms.MultipleChoiceField(
        label="This project's other designs", required=False, widget=forms.CheckboxSelectMultiple
    )
    versus = _lines(
        "Variations, one on each line",
        3,
        "The settings that differ, such as: random_percent=30; measure=range. Others are random_factor (S for the "
        "second-best arm, C to keep skipping, R for a random arm), "
        "initial_random, preserve_ratio, strata, variables, weights, and block_size for permuted blocks.",
    )
    limit = forms.FloatField(
        label="Largest acceptable imbalance",
        required=False,
        min_value=0,
        help_text="To find the least predictable design that meets it.",
    )
    imbalance = forms.ChoiceField(
        label="Which imbalance", choices=[(each, wording.SIMULATED[each]) for each in IMBALANCES]
    )
    statistic = forms.ChoiceField(
        label="Over the trials, its", choices=[(each, wording.STATISTICS[each]) for each in STATISTICS]
    )
    seed = _seed()

    def __init__(self, data: Any, files: Any, access: Access, wanted: str) -> None:
        project, offered, schema = access.project, subjects(access), schema_of(access.project)
        key = wanted if wanted in offered else next(iter(offered))
        subject = offered[key]
        levels: dict[str, list[str]] = {}
        # A schedule that does not fit the project must not keep the others from being chosen.
        with suppress(Refusal):
            design = subject.design(project)
            levels = {each: default_levels(each, [design], schema, ()) for each in design.factors if each != SITE}
        initial = {
            "participants": subject.spec.target or _PARTICIPANTS,
            "frequencies": write_frequencies(levels, schema),
        }
        super().__init__(data, files, initial=initial | {"design": key})
        names = [(key, each.name) for key, each in offered.items()]
        self.offer("design", names)
        self.offer("others", names if len(names) > 1 else [])
        if not any(each.spec.same_arm_as for each in offered.values()):
            del self.fields["same_arm"]
        if all(each.is_concealed for each in offered.values()):
            del self.fields["sweep"]

    def options(self) -> SimulationOptions:
        data = dict(self.cleaned_data)
        limit, imbalance, statistic = (data.pop(name) for name in ("limit", "imbalance", "statistic"))
        data["frequencies"] = data["frequencies"].splitlines()
        data["versus"] = [*data.pop("others", ()), *data["versus"].splitlines()]
        return SimulationOptions(**data, balance=None if limit is None else Balance(limit, imbalance, statistic))


class AssessForm(_Form):
    schedule = forms.TypedChoiceField(label="A schedule of this project", coerce=int, required=False)
    workbook = UploadsField(required=False, help_text="An .xlsx, .xls or .ods file, or a CSV file for each tab.")
    encoding = EncodingField()
    simulations = forms.IntegerField(
        initial=SIMULATIONS, help_text="For the figures that cannot be worked out exactly."
    )
    seed = _seed()

    def __init__(self, data: Any, files: Any, access: Access, wanted: str) -> None:
        super().__init__(data, files)
        stored = Randomization.of(access).schedules.filter(discarded=False).defer("summary_json").order_by("-number")
        self._stored = {each.number: each for each in stored} if access.may(Permission.MANAGE_SCHEDULES) else {}
        self.offer("schedule", [(number, str(each)) for number, each in self._stored.items()])
        self.initial["schedule"] = wanted
        if self._stored:
            self.fields["workbook"].label = "Or another workbook"

    def clean(self) -> None:
        if not (self.errors or self.cleaned_data["workbook"] or self.cleaned_data.get("schedule")):
            self.add_error("workbook", "Choose a file.")

    def source(self) -> Schedule | dict[str, bytes]:
        return self.cleaned_data["workbook"] or self._stored[self.cleaned_data["schedule"]]


class RerandomizeForm(_Form):
    outcome = forms.ChoiceField()
    event_value = forms.CharField(
        label="The value that is the event",
        required=False,
        max_length=200,
        help_text="To compare proportions. Leave it blank to compare means, or for the Yes of a yes-or-no field.",
    )
    first = forms.ChoiceField(label="This arm")
    second = forms.ChoiceField(label="Less this arm")
    draws = forms.IntegerField(label="Redraws", min_value=1, initial=Question.draws)
    seed = _seed()
    redraw_imports = forms.BooleanField(
        label="I attest that this very design made the imported allocations, so redraw them too",
        required=False,
        help_text="Redrawing another method's allocations makes false findings more common.",
    )

    def __init__(self, data: Any, access: Access) -> None:
        super().__init__(data)
        randomization = Randomization.of(access)
        design, schema = randomization.required_version().spec, schema_of(access.project)
        fields = [
            (reference, f"{schema.title(reference)[:80]} [{reference}]")
            for reference, field in schema.references.items()
            if (field.choices or field.type in ("text", "calc", "slider")) and not field.identifier
            if reference not in (*design.filled_fields, SITE) and field.owner in schema.fields
        ]
        self.offer("outcome", [("", "Choose a field"), *fields])
        given = randomization.allocations.order_by("arm").values_list("arm", flat=True).distinct()
        arms = [(code, design.arm_title(code)) for code in dict.fromkeys([*design.ratios, *given] or design.arm_labels)]
        compared = first_comparison(design, [code for code, _ in arms])
        for name, code in zip(("first", "second"), [*compared, "", ""], strict=False):
            self.offer(name, arms or [("", "")])
            self.initial[name] = code
        if not (method_of(design).redraws_imports and randomization.imported.exists()):
            del self.fields["redraw_imports"]

    def question(self) -> Question:
        data = dict(self.cleaned_data)
        return Question(arms=[data.pop("first"), data.pop("second")], **data)
