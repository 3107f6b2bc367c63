"""A design in plain words."""

from collections.abc import Sequence

from randomization.design import concealed
from randomization.design.spec import CLUSTER, LIST, MINIMIZATION, DesignSpec, ModeSpec
from trials.dictionary.schema import Schema, split_reference


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]])) if items else "nothing"


def trigger_form(design: DesignSpec, schema: Schema) -> str:
    event, form = split_reference(design.on_submit)
    return schema.form_title(event, form)


def in_words(design: DesignSpec, schema: Schema) -> dict[str, list[str]]:
    """Sentences by heading, for a design that has passed its checks."""
    if design.minimizes:
        method = {"Arms and balance": _balance(design, schema), concealed.HEADING: _chance(design, schema)}
    elif design.by_cluster:
        intervention, control = map(design.arm_title, design.cluster_arms)
        how = "A statistician allocates whole sites, a block at a time, and each participant takes their site's arm."
        method = {"Clusters": [how, f"The intervention is {intervention}, and the control is {control}."]}
    else:
        method = {"The list": _list(design, schema)}
    return {"Who is randomized, and when": _when(design, schema), **method, "Who sees what": _blinding(design)}


def _titles(schema: Schema, references: Sequence[str]) -> str:
    return listed([schema.title(reference) for reference in references])


def _when(design: DesignSpec, schema: Schema) -> list[str]:
    if design.on_submit:
        status = "as complete" if design.on_submit_status == "complete" else "at any status"
        sentences = [
            f"A participant is randomized when site staff save the form {trigger_form(design, schema)} {status}."
        ]
        if design.reset_on_refusal:
            sentences.append("If they cannot be randomized, the form goes back to incomplete.")
    else:
        form = schema.form_title(design.event, schema.references[design.field].form)
        sentences = [f"Site staff press Randomize on the form {form}, then confirm the values."]
    rule = f"They must meet the rule {design.eligibility}" if design.eligibility else "No eligibility rule is checked."
    return [*sentences, rule, *_conduct(design, schema)]


def _conduct(design: DesignSpec, schema: Schema) -> list[str]:
    sentences = [f"Randomization stops at {design.target:,} participants."] if design.target else []
    sentences += [f"At site {code} it stops at {target:,}." for code, target in sorted(design.site_targets.items())]
    if design.duplicate_fields:
        alike = _titles(schema, design.duplicate_fields)
        sentences.append(f"Staff are warned if somebody with the same {alike} is already randomized.")
    return sentences + ["Each participant is given a kit of their arm, from their site's stock."] * design.kits


def _list(design: DesignSpec, schema: Schema) -> list[str]:
    strata = f", with a separate one for each {_titles(schema, design.strata)}" if design.strata else ""
    arms = [f"The arms are {_arms(design, mode)}." for mode in design.modes]
    ids = (
        "shown with the result"
        if design.show_list_ids
        else "kept for statisticians, since it could give away its position"
    )
    return [
        f"Each participant takes the next unused place in a list that a statistician has put in force{strata}.",
        *arms,
        f"A place's own id is {ids}.",
    ]


def _arms(design: DesignSpec, mode: ModeSpec) -> str:
    arms = listed([design.arm_title(arm.code) for arm in mode.arms])
    return f"{arms} in the ratio {':'.join(str(arm.ratio) for arm in mode.arms)}"


def _mode(design: DesignSpec, schema: Schema, mode: ModeSpec) -> str:
    who = "Participants"
    if design.mode_field:
        who += f" whose {schema.title(design.mode_field)} is {schema.display(design.mode_field, mode.value)}"
    weights = [f" (weight {weight})" for weight in mode.weights] or [""] * len(mode.variables)
    variables = listed([schema.title(each) + weight for each, weight in zip(mode.variables, weights, strict=True)])
    return f"{who} are divided between {_arms(design, mode)}, minimizing on {variables}."


def _balance(design: DesignSpec, schema: Schema) -> list[str]:
    among = f"those with the same {_titles(schema, design.strata)}" if design.strata else "all earlier participants"
    values = "current values" if design.earlier_values == "current" else "values as they stood when randomized"
    best = {
        "totals": "with the fewest participants like the new one",
        "range": "that would leave the smallest gaps between the arms among participants like the new one",
    }[design.measure]
    preserved = (
        "So that every participant has the stated ratio, each arm is split into virtual arms of equal size, and those "
        "are ranked. Only allocations made this way, in the same mode and at the same ratio, are counted."
    )
    return [
        *(_mode(design, schema, mode) for mode in design.modes),
        f"Balance is kept among {among}, counted by their {values}.",
        f"The best arm is the one {best}, allowing for the ratio. Ties are broken at random.",
        *[preserved] * design.preserve_ratio,
    ]


def _chance(design: DesignSpec, schema: Schema) -> list[str]:
    sentences = []
    if design.initial_random:
        among = f"with the same {_titles(schema, design.counted_by)}" if design.counted_by else "in the project"
        sentences.append(f"The first {design.initial_random:,} {among} are allocated at random, in the arms' ratio.")
    instead = {
        "S": "the second-best arm is taken instead of the best",
        "C": "the best arm is passed over, then with the same chance the next best, and so on down to the last",
        "R": "the arm is drawn at random, in the arms' ratio, instead of taking the best",
    }
    if design.random_factor and design.random_percent:
        return [*sentences, f"With a chance of {design.random_percent:g}%, {instead[design.random_factor]}."]
    return [*sentences, "Otherwise the best arm is always taken." if sentences else "The best arm is always taken."]


def _blinding(design: DesignSpec) -> list[str]:
    if design.blinded:
        who = (
            "The trial is blinded: only pharmacists, at their own sites, and statisticians see an arm, and each sight "
            "is audited. Until the codes are released, data managers get a fake allocation, drawn independently of "
            "the real one."
        )
    else:
        who = "The trial is open-label: whoever can see a participant sees their arm once it is allocated."
    concealed = {
        MINIMIZATION: "the totals and random numbers behind an allocation",
        LIST: "block sizes, positions and unused places",
        CLUSTER: "the scores, the candidate sets and the reports",
    }[design.method]
    return [who, f"Only statisticians see {concealed}."]
