"""The emergency page. Of several blinded treatments, one signature breaks the codes of those that are asked for."""

from collections.abc import Iterable

from django import forms
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse

from randomization.allocation.gate import look, look_at_broken_periods
from randomization.allocation.same_arm import participants, sharing_an_arm
from randomization.conduct.code_breaks import break_code, periods_of, require_code_to_break
from randomization.conduct.pages.mishaps import randomized_or_404
from randomization.design.guarded_fields import versions_of_run
from randomization.design.periods import sequences_of_run
from randomization.design.spec import DesignSpec
from randomization.kits.handovers import as_text, kits_had
from randomization.models import Randomization, has_several, in_force
from trials.access import Access
from trials.accounts.sign_on.emergency import open_in_emergency
from trials.audit.refusals import note_refusal
from trials.database import writing
from trials.extensions import Link
from trials.grouping import grouped
from trials.models import Record
from trials.roles import Permission
from trials.search import known_by
from trials.views.common import page, project_page
from trials.views.signing import SignedForm, form_page


class CodeBreakForm(SignedForm):
    def __init__(self, request: HttpRequest, others: dict[str, str], periods: dict[int, str]) -> None:
        super().__init__(request, for_emergency=True)
        if periods:
            self.fields["period"] = forms.TypedChoiceField(
                label="Show",
                coerce=int,
                choices=[("", "Choose one"), *periods.items(), (0, "Every period")],
                help_text="Ask for no more than their care needs. One period can still narrow down the others.",
            )
        if others:
            self.fields["also"] = forms.MultipleChoiceField(
                label="Their other blinded treatments",
                choices={name: f"Also show {words}" for name, words in others.items()},
                required=False,
                widget=forms.CheckboxSelectMultiple,
                help_text="Tick only what their care depends on. You can come back for the rest.",
            )
        self.order_fields(["period", "also"])


@open_in_emergency
@project_page(Permission.BREAK_CODE)
def code_break(request: HttpRequest, access: Access, record_id: int) -> HttpResponse:
    if not access.records(Permission.BREAK_CODE).filter(pk=record_id).exists():
        note_refusal(access, "a code break for somebody who is not at their sites")
    record, randomization = randomized_or_404(access, Permission.BREAK_CODE, record_id), Randomization.of(access)
    treatments = _blinded_treatments(access, record)
    own = record.code_breaks.filter(broken_by=access.actor).order_by("pk")
    broken = list(dict.fromkeys(own.values_list("randomization", flat=True)))
    if randomization.name in broken and "another" not in request.GET:
        return _revealed(request, access, record, broken, treatments)
    others = {name: words for name, words in treatments.items() if name != randomization.name}
    form = CodeBreakForm(request, others, _period_choices(randomization, record))
    if "password" in form.errors:
        note_refusal(access, "a code break, without the right password", record.name)

    def act() -> HttpResponse:
        with writing(access.project):
            for name in [randomization.name, *form.cleaned_data.get("also", ())]:
                period = form.cleaned_data.get("period", 0) if name == randomization.name else 0
                break_code(form.signer(access).about(name), record, reason=form.cleaned_data["reason"], period=period)
        return redirect(request.path)

    return form_page(
        request,
        access,
        form,
        act,
        check=lambda: require_code_to_break(access, record),
        template="conduct/break_code.html",
        record=record,
        known_by=known_by(access, [record])[record.pk],
        sharing=_sharing(access, record, treatments),
        has_kits=record.kits.exists(),
        treatment=treatments.get(randomization.name) if has_several(access.project) else "",
        title=f"Break {randomization.told_apart('the code')} of participant {record}?",
        intro="Only when their care depends on knowing the treatment. You see the arm at once. Others are told that "
        "you broke the code, but not the arm. It cannot be undone.",
        button="Sign and show the arm",
        danger=True,
        back=record.url(access.project),
    )


def _period_choices(randomization: Randomization, record: Record) -> dict[int, str]:
    """With each one's kits, since a doctor has the box and may not know its period."""
    count = periods_of(randomization, record)
    period_of = dict(randomization.dispensings.filter(record=record).values_list("visit", "period")) if count else {}
    kits = grouped((period_of.get(kit.visit), kit.number) for kit in kits_had(randomization, record))
    return {
        at: f"Period {at} alone" + (f": kit {as_text(kits[at])}" if at in kits else "") for at in range(1, count + 1)
    }


def _revealed(
    request: HttpRequest, access: Access, record: Record, broken: list[str], treatments: dict[str, str]
) -> HttpResponse:
    """Every code of the participant's that this person has broken, and the way to the others."""
    arms, more_periods = {}, []
    for about in map(access.about, broken):
        told_apart = Randomization.of(about).told_apart
        (seen,) = look(about, record, where="code break", own_code_breaks=True)
        periods = dict(enumerate(seen.period_titles(sequences_of_run(Randomization.of(about))), 1))
        if seen.arm:
            arms[told_apart("Treatment")] = seen.arm_title
        else:
            periods = look_at_broken_periods(about, record)
            url = reverse("break_code", args=[about.address, record.pk])
            more_periods.append(Link(told_apart("Show another period"), f"{url}?another"))
        arms |= {told_apart(f"Period {at}"): title for at, title in periods.items()}
    still_blind = [
        Link(f"Break the code of {name}", reverse("break_code", args=[access.about(name).address, record.pk]), words)
        for name, words in treatments.items()
        if name not in broken
    ]
    known = known_by(access, [record])[record.pk]
    sharing = _sharing(access, record, broken)
    return page(
        request,
        access,
        "conduct/code_broken.html",
        record=record,
        arms=arms,
        still_blind=still_blind,
        known_by=known,
        sharing=sharing,
        more_periods=more_periods,
    )


def _sharing(access: Access, record: Record, names: Iterable[str]) -> list[str]:
    """For each of these randomizations, whose arm a code break tells besides this participant's."""
    return [
        f"{each.told_apart('The arm')} of {participants(others)} is the same."
        for each in (Randomization(access.project, name) for name in names)
        if (others := sharing_an_arm(each, record.name))
    ]


def _blinded_treatments(access: Access, record: Record) -> dict[str, str]:
    """By name. A name such as main tells a doctor nothing, so each comes with all the arms that it has had."""
    return {
        each.name: f"{each.name}: {' or '.join(_arm_labels(each, version.spec))}"
        for each, version in in_force(access.project)
        if version.spec.blinded and each.has_allocated(record)
    }


def _arm_labels(randomization: Randomization, latest: DesignSpec) -> list[str]:
    designs = [latest, *(version.spec for version in versions_of_run(randomization))]
    codes = [code for design in designs for code in design.codes] or latest.arm_labels
    return [latest.arm_labels.get(code, code) for code in dict.fromkeys(codes)]
