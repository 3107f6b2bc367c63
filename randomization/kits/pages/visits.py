"""A participant's visits: dispensing, stopping treatment, replacing a kit and taking one back."""

from dataclasses import dataclass
from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.template.loader import render_to_string
from django.urls import reverse

from randomization.allocation.pages.answers import Review
from randomization.design.spec import DesignSpec
from randomization.design.visits import FIRST
from randomization.kits import accountability, entering, replacing, visits
from randomization.kits.handovers import as_text, current_kits, kits_had
from randomization.kits.orders import Order, order_for
from randomization.kits.pages.kits import KitNumbersField
from randomization.kits.progress import VisitProgress
from randomization.models import Dispensing, Kit, Randomization
from trials.access import Access
from trials.actions.capture.calculations import current_values
from trials.dictionary.schema import SITE
from trials.errors import Refusal
from trials.grouping import grouped
from trials.models import Record
from trials.roles import Permission
from trials.views.common import page, project_page, record_or_404, searched
from trials.views.signing import ReasonForm, SwitchForm, form_page


class DispenseForm(ReasonForm):
    confirmed = forms.CharField(widget=forms.HiddenInput)


class LostDispensingForm(ReasonForm):
    kits = KitNumbersField(
        label="The kits that were given",
        help_text="Until the restored trial resumes, no kit is drawn: enter only what was done after the backup.",
    )
    day = forms.DateField(
        label="Given on", required=False, widget=forms.DateInput({"type": "date"}), help_text="If not today."
    )
    field_order = ["kits", "day"]


class KitForm(ReasonForm):
    current = forms.CharField(required=False, widget=forms.HiddenInput)


class LostReplacementForm(KitForm):
    kit = forms.CharField(
        max_length=100,
        label="The kit that was given in its place",
        help_text="Until the restored trial resumes, no kit is drawn: enter only what was done after the backup.",
    )
    field_order = ["kit"]


class ReturnForm(KitForm):
    units = forms.IntegerField(
        label="Units returned",
        min_value=0,
        max_value=accountability.MOST_UNITS,
        help_text="The tablets, vials or doses left in it. 0 if it is empty.",
    )
    field_order = ["units"]


@dataclass(frozen=True)
class _Line:
    name: str
    dispensing: Dispensing | None
    kits: list[Kit]
    is_done: bool
    is_next: bool = False


def panel(access: Access, design: DesignSpec, record: Record) -> str:
    """For the page of a participant who is randomized, under a design with visits."""
    return render_to_string("kits/_visits.html", _progress_context(access, design, record))


@project_page(Permission.DISPENSE)
def overview(request: HttpRequest, access: Access, record_id: int) -> HttpResponse:
    """The panel alone, since a pharmacist cannot open a participant's page."""
    record, randomization = record_or_404(access, record_id, Permission.DISPENSE), Randomization.of(access)
    visits.allocation_of(randomization, record)
    context = _progress_context(access, randomization.required_version().spec, record)
    return page(request, access, "kits/visits.html", **context | _way_back(access, record))


@project_page(Permission.DISPENSE)
def dispense(request: HttpRequest, access: Access, record_id: int, visit: str) -> HttpResponse:
    record, randomization = record_or_404(access, record_id, Permission.DISPENSE), Randomization.of(access)
    design = visits.visits_version(randomization).spec
    progress, context = VisitProgress.of(randomization, design, record), _way_back(access, record)
    context["participant"] = record
    if progress.key_of(visit) in progress.done:
        if request.method == "POST":
            return redirect(request.path)
        return _dispensed(request, access, progress, visit, context)
    if replacing.may_name_kits(access, record):
        return _enter_lost(request, access, record, visit, context)
    if access.project.kept_in_redcap and request.method != "POST":
        visits.read_from_redcap(access, record)
        record = record_or_404(access, record_id, Permission.DISPENSE)
    context["title"] = f"Dispense {randomization.told_apart(visit)} to participant {record}?"
    try:
        found = visits.preview(access, record, visit)
    except Refusal as refusal:
        reference = refusal.reference if isinstance(refusal, visits.MissingAnswer) else None
        review = Review(access.project, design, record, current_values(access.project, record))
        link = review.answer(reference).link if reference and context["record"] else None
        return page(request, access, "kits/not_dispensed.html", refusal=refusal, link=link, visit=visit, **context)
    form = DispenseForm(request, initial={"confirmed": found.fingerprint})
    confirmed = form["confirmed"].value()
    if form.is_bound:
        # If it is refused, the page shows the values as they now are, and those are what the next press confirms.
        form.data = {**request.POST.dict(), "confirmed": found.fingerprint}
    if not found.needs_reason:
        del form.fields["reason"]

    def act() -> HttpResponse:
        visits.dispense(access, record, visit, reason=form.cleaned_data.get("reason", ""), confirmed=confirmed or "")
        return redirect(request.path)

    review = Review(access.project, design, record, found.values)
    answers = [review.answer(reference) for reference in dict.fromkeys([SITE, *found.order.inputs])]
    return form_page(
        request,
        access,
        form,
        act,
        "kits/dispense.html",
        found=found,
        answers=answers,
        button="Confirm and dispense",
        **context,
    )


@project_page(Permission.DISPENSE)
def stop_or_resume(request: HttpRequest, access: Access, record_id: int) -> HttpResponse:
    record, randomization = record_or_404(access, record_id, Permission.DISPENSE), Randomization.of(access)
    form = SwitchForm(request, "stopped", is_on=visits.is_stopped(randomization, record))
    stopped, context = form.turns_on, _way_back(access, record)

    def act() -> HttpResponse:
        visits.set_stopped(access, record, **form.cleaned_data)
        return redirect(context["back"])

    verb = "Stop" if stopped else "Resume"
    return form_page(
        request,
        access,
        form,
        act,
        check=lambda: visits.require_can_change(randomization, record, stopped),
        title=f"{verb} {randomization.told_apart('the treatment')} of participant {record}",
        intro="They stay in the trial, but get no kit until it is resumed." if stopped else "",
        button=f"{verb} treatment",
        **context,
    )


@project_page(Permission.REPLACE_KIT)
def replace(request: HttpRequest, access: Access, record_id: int) -> HttpResponse:
    record, randomization = record_or_404(access, record_id, Permission.DISPENSE), Randomization.of(access)
    visits.allocation_of(randomization, record)
    is_lost, context = replacing.may_name_kits(access, record), _way_back(access, record)
    named = searched(request, "kit") or next(iter(current_kits(randomization, record)), "")
    form = (LostReplacementForm if is_lost else KitForm)(request, initial={"current": named})
    # The kit that the page named when it was opened.
    current = (form["current"].value() or "").replace("\x00", "")
    if randomization.is_flagged(record) and not is_lost:
        form.fields["despite_error_flag"] = forms.BooleanField(
            label="Give a kit, although this participant is flagged as randomized in error",
            help_text="Ask the investigator whether their treatment goes on.",
            error_messages={"required": "They are flagged as randomized in error. Tick this if they are to get a kit."},
        )

    def act() -> HttpResponse:
        if is_lost:
            replacing.enter_lost_replacement(access, record, **form.cleaned_data)
            messages.success(request, f"Participant {record} holds kit {form.cleaned_data['kit']}.")
        else:
            kit = replacing.replace_kit(access, record, **form.cleaned_data)
            messages.success(request, f"Give participant {record} kit {kit}.")
        return redirect(context["back"])

    return form_page(
        request,
        access,
        form,
        act,
        check=lambda: replacing.require_replaceable(randomization, record, current, is_lost=is_lost),
        title=randomization.told_apart(
            f"Replace kit {current} of participant {record}" if current else f"Give participant {record} a kit"
        ),
        intro=_about_replacing(randomization, record, current) if current else "",
        button="Replace the kit" if current else "Give a kit",
        **context,
    )


@project_page(Permission.DISPENSE)
def take_back(request: HttpRequest, access: Access, record_id: int) -> HttpResponse:
    record, randomization = record_or_404(access, record_id, Permission.DISPENSE), Randomization.of(access)
    named = request.POST.get("current", "").replace("\x00", "") or searched(request, "kit")
    number = named or next(iter(current_kits(randomization, record)), "")
    kit, context = accountability.require_returnable(randomization, record, number), _way_back(access, record)
    form = ReturnForm(request, initial={"units": kit.units_returned, "current": number})
    if kit.units_returned is None:
        del form.fields["reason"]

    def act() -> HttpResponse:
        units, reason = form.cleaned_data["units"], form.cleaned_data.get("reason", "")
        accountability.record_return(access, record, number, units=units, reason=reason)
        messages.success(request, f"Kit {number} is recorded as returned.")
        return redirect(context["back"])

    title = f"{'Record' if kit.units_returned is None else 'Correct'} the return of kit {number}"
    return form_page(request, access, form, act, title=title, button="Save", **context)


def _dispensed(
    request: HttpRequest, access: Access, progress: VisitProgress, visit: str, context: dict[str, Any]
) -> HttpResponse:
    record, key, randomization = context["participant"], progress.key_of(visit), Randomization.of(access)
    kits, made = current_kits(randomization, record, key), progress.done[key]
    is_ended = record.withdrawn or visits.is_stopped(randomization, record)
    is_today = made and made.day == access.project.today(record.site)
    return page(
        request,
        access,
        "kits/dispensed.html",
        visit=visit,
        kits=kits,
        dispensing=made,
        is_ended=is_ended,
        is_today=is_today,
        now_due=is_today and _now_due(access, progress.design, record, made),
        **context,
    )


def _now_due(access: Access, design: DesignSpec, record: Record, made: Dispensing) -> Order | None:
    """What the visit would give now, if a corrected answer makes that something else."""
    visit = next((each for each in design.visits if each.name == made.follows), None)
    order = order_for(design, visit, current_values(access.project, record)) if visit else None
    return order if isinstance(order, Order) and (order.count, order.type) != (made.count, made.type) else None


def _about_replacing(randomization: Randomization, record: Record, number: str) -> str:
    """An old kit's replacement has the old dose or period, which may not be what the participant now takes."""
    words = "For a kit that is damaged or lost. The new one has the same treatment."
    kit = kits_had(randomization, record).filter(number=number).first()
    made = list(randomization.dispensings.filter(record=record, count__gt=0).order_by("pk"))
    its = next((each for each in made if kit and each.visit == kit.visit), None)
    if its and (its.type, its.period) != (made[-1].type, made[-1].period):
        words += (
            f" Take care: this kit is from {its.visit or its.follows}. Since then, at "
            f"{made[-1].visit or made[-1].follows}, they have gone on to another "
            f"{'period' if its.period != made[-1].period else 'type'}."
        )
    return words


def _enter_lost(
    request: HttpRequest, access: Access, record: Record, visit: str, context: dict[str, Any]
) -> HttpResponse:
    form = LostDispensingForm(request)

    def act() -> HttpResponse:
        entering.enter_lost_dispensing(access, record, visit, **form.cleaned_data)
        messages.success(request, f"Participant {record} holds {as_text(form.cleaned_data['kits'])}.")
        return redirect(context["back"])

    title = f"Enter the kits of participant {record} at {visit}"
    return form_page(request, access, form, act, title=title, button="Enter them", **context)


def _progress_context(access: Access, design: DesignSpec, record: Record) -> dict[str, Any]:
    randomization = Randomization.of(access)
    progress = VisitProgress.of(randomization, design, record)
    # The order of their rows can follow their arms.
    kits = grouped((kit.visit, kit) for kit in kits_had(randomization, record).order_by("slot", "state", "number"))
    names = {FIRST: design.visits[0].name if design.visits else "Randomization"}
    upcoming = progress.keys[progress.reached + 1 :][:1]
    lines = [
        _Line(names.get(key, key), progress.done.get(key), kits.get(key, []), key in progress.done, key in upcoming)
        for key in dict.fromkeys([*progress.keys, *progress.done])
    ]
    is_stopped = visits.is_stopped(randomization, record)
    may_act = access.may_at(Permission.DISPENSE, record.site_id) and not access.project.is_locked
    return {
        "address": access.address,
        "participant": record,
        "heading": randomization.told_apart("Kits and visits"),
        "lines": lines,
        "has_visits": bool(design.visits),
        "is_stopped": is_stopped,
        "may_act": may_act,
        "may_give": may_act and (replacing.may_name_kits(access, record) or not (is_stopped or record.withdrawn)),
        "unscheduled": progress.reached >= 0 and progress.next_unscheduled,
    }


def _way_back(access: Access, record: Record) -> dict[str, Any]:
    if access.may_at(Permission.READ_RECORDS, record.site_id):
        return {"record": record, "back": record.url(access.project)}
    if Randomization.of(access).required_version().spec.visits:
        return {"record": None, "back": reverse("visits", args=[access.address, record.pk])}
    return {"record": None, "back": reverse("allocations", args=[access.address])}
