"""Who may be randomized, and to which arms."""

from randomization.allocation.screening import Code
from randomization.validation.made_up import RANDOMIZED, REASON, Trial, mode
from randomization.validation.requirement import Findings, compare, requirement
from trials.actions.capture.consent import record_withdrawal

_RULE = '[consent] = "1" and [age] >= 18 and [age] < 80'


@requirement(
    18,
    "Only eligible participants are randomized.",
    risk="High: somebody whom the protocol excludes could be treated.",
    clause="E6 4.5",
    check="Under a rule of consent and an age from 18 to 79, tries a participant on each side of each condition.",
)
def only_the_eligible_are_randomized() -> Findings:
    trial = Trial(eligibility=_RULE)
    for age, expected in {17: Code.NOT_ELIGIBLE, 18: RANDOMIZED, 79: RANDOMIZED, 80: Code.NOT_ELIGIBLE}.items():
        yield compare(f"Aged {age}", [expected], trial.recruit([{"consent": 1, "age": age}]))
    yield compare("Without consent", [Code.NOT_ELIGIBLE], trial.recruit([{"consent": 0, "age": 50}]))
    yield compare("Allocations stored", 2, len(trial.arms()))


@requirement(
    19,
    "A missing answer stops randomization.",
    risk="High: a blank could be taken for no, or put somebody in the wrong stratum.",
    clause="E6 4.5",
    check="Under a rule that excludes severity 3, leaves out each answer that the design needs, one at a time.",
)
def missing_answers_stop_it() -> Findings:
    trial = Trial(eligibility='[severity] <> "3"', strata=["dose"])
    complete = {"severity": 1, "dose": "low", "sex": "F"}
    yield compare("With every answer", [RANDOMIZED], trial.recruit([complete]))
    for what, field, expected in (
        ("the rule's answer", "severity", Code.NOT_ELIGIBLE),
        ("a stratum", "dose", Code.STRATA_VALUE_MISSING),
        ("a minimization variable", "sex", Code.MINIMIZATION_VALUE_MISSING),
    ):
        yield compare(f"Without {what}", [expected], trial.recruit([complete | {field: ""}]))


@requirement(
    20,
    "Nobody gets an arm that is unavailable to them.",
    risk="High: a participant could get a treatment that is unsafe for them.",
    clause="E6 4.5",
    check="Makes arm C available only under 65. Randomizes 30 participants aged 65, then 30 aged 64.",
)
def unavailable_arms_are_not_given() -> Findings:
    three_arms = mode({"A": 1, "B": 1, "C": 1})
    three_arms["arms"][2]["available_if"] = "[age] < 65"
    trial = Trial(method="simple", control="A", modes=[three_arms])
    trial.recruit([{"age": 65}] * 30 + [{"age": 64}] * 30)
    arms = trial.arms()
    yield compare("Arms given at 65", ["A", "B"], sorted(set(arms[:30])))
    yield compare("Arms given at 64", ["A", "B", "C"], sorted(set(arms[30:])))


@requirement(
    21,
    "Nobody is randomized after withdrawing consent.",
    risk="High: somebody could be enrolled against their will.",
    clause="E6 4.8",
    check="Records a withdrawal for one of two participants, and tries both.",
)
def withdrawal_stops_it() -> Findings:
    trial = Trial()
    withdrawn, other = trial.enter([{}, {}])
    record_withdrawal(trial.shell, withdrawn, reason=REASON)
    yield compare("The one who withdrew", [Code.CONSENT_WITHDRAWN], trial.randomize([withdrawn]))
    yield compare("The other", [RANDOMIZED], trial.randomize([other]))


@requirement(
    22,
    "Randomization stops at the recruitment target.",
    risk="Medium: more people could be enrolled than were approved.",
    clause="E6 4.5",
    check="With a target of two, tries three participants.",
)
def target_stops_it() -> Findings:
    yield compare("The three, in order", [RANDOMIZED, RANDOMIZED, Code.TARGET_MET], Trial(target=2).recruit([{}] * 3))
