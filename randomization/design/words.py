"""A design in plain words."""

from collections.abc import Sequence

from randomization.allocation.method import method_of
from randomization.design import availability
from randomization.design.spec import DesignSpec, ModeSpec
from randomization.design.visits import visit_in_words
from trials.dictionary.schema import Schema, split_reference


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]])) if items else "nothing"


def trigger_form(design: DesignSpec, schema: Schema) -> str:
    event, form = split_reference(design.on_submit)
    return schema.form_title(event, form)


def in_words(design: DesignSpec, schema: Schema) -> dict[str, list[str]]:
    """Sentences by heading, for a design that has passed its checks."""
    method = method_of(design).describe(design, schema) | availability.in_words(design, schema)
    return {"Who is randomized, and when": _when(design, schema), **method, "Who sees what": _blinding(design)}


def titles(schema: Schema, references: Sequence[str]) -> str:
    return listed([schema.title(reference) for reference in references])


def _when(design: DesignSpec, schema: Schema) -> list[str]:
    if design.together_with:
        sentences = [
            f"It is made together with the randomization {design.together_with}. Whoever is ineligible for this one "
            "gets the other alone; any other refusal stops both."
        ]
    elif design.on_submit:
        status = "as complete" if design.needs_complete else "at any status"
        form = trigger_form(design, schema)
        sentences = [f"A participant is randomized when site staff save the form {form} {status}."]
        if design.reset_on_refusal:
            sentences.append("If they cannot be randomized, the form goes back to incomplete.")
    else:
        form = schema.form_title(design.event, schema.references[design.field].form)
        sentences = [f"Site staff press Randomize on the form {form}, then confirm the values."]
    if design.after:
        sentences.append(f"They must already have had the randomization {design.after}.")
    rule = f"They must meet the rule {design.eligibility}" if design.eligibility else "No eligibility rule is checked."
    return [*sentences, rule, *_conduct(design, schema)]


def _conduct(design: DesignSpec, schema: Schema) -> list[str]:
    sentences = [f"Randomization stops at {design.target:,} participants."] if design.target else []
    sentences += [f"At site {code} it stops at {target:,}." for code, target in sorted(design.site_targets.items())]
    if design.same_arm_as:
        sentences.append(
            f"If {schema.title(design.same_arm_as)} names a participant who is randomized at the same site, no arm is "
            "drawn: the new participant gets the same one. Site staff can choose an arm in this way."
        )
    if design.duplicate_fields:
        alike = titles(schema, design.duplicate_fields)
        sentences.append(f"Staff are warned if somebody with the same {alike} is already randomized.")
    if design.visits:
        sentences.append("Each participant is given kits of their arm, from their site's stock, at these visits.")
        sentences += [f"{visit.name}: {visit_in_words(visit)}." for visit in design.visits]
    elif design.kits:
        sentences.append("Each participant is given a kit of their arm, from their site's stock.")
    sentences += [f"The sequence {arm} gives {', then '.join(each)}." for arm, each in design.sequences.items()]
    return sentences


def arms_and_ratio(design: DesignSpec, mode: ModeSpec) -> str:
    arms = listed([design.arm_title(arm.code) for arm in mode.arms])
    return f"{arms} in the ratio {':'.join(str(arm.ratio) for arm in mode.arms)}"


def _blinding(design: DesignSpec) -> list[str]:
    if design.blinded:
        who = (
            "The trial is blinded: only pharmacists, at their own sites, and statisticians see an arm, and each sight "
            "is audited. Until the codes are released, data managers get a fake allocation, drawn independently of "
            "the real one."
        )
    else:
        who = "The trial is open-label: whoever can see a participant sees their arm once it is allocated."
    return [who, f"Only statisticians see {method_of(design).concealed}."]
