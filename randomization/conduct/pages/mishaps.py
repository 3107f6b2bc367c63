"""When something goes wrong for one participant."""

from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.urls import reverse

from randomization.conduct.error_flags import flag_in_error, require_flag_can_change
from randomization.kits.dispensing import (
    current_kit,
    enter_lost_replacement,
    may_name_replacement,
    replace_kit,
    require_replaceable,
)
from randomization.models import Randomization
from trials.access import Access
from trials.errors import Refusal
from trials.models import Record
from trials.roles import Permission
from trials.views.common import project_page
from trials.views.signing import ReasonForm, form_page


class FlagForm(ReasonForm):
    in_error = forms.BooleanField(required=False, widget=forms.HiddenInput)


class ReplacementForm(ReasonForm):
    current = forms.CharField(required=False, widget=forms.HiddenInput)


class LostReplacementForm(ReplacementForm):
    kit = forms.CharField(
        max_length=100,
        label="The kit that was given in its place",
        help_text="Until the restored trial resumes, no kit is drawn: enter only what was done after the backup.",
    )
    field_order = ["kit"]


@project_page(Permission.FLAG_ERRORS)
def flag(request: HttpRequest, access: Access, record_id: int) -> HttpResponse:
    randomization = Randomization.of(access)
    record = randomized_or_404(access, Permission.FLAG_ERRORS, record_id)
    form = FlagForm(request, initial={"in_error": not randomization.is_flagged(record)})
    back = record.url(access.project)
    # What the page offered when it was opened, even if a colleague has done it since.
    in_error = bool(form.fields["in_error"].to_python(form["in_error"].value()))

    def act() -> HttpResponse:
        flag_in_error(access, record, **form.cleaned_data)
        return redirect(back)

    title = "Flag as randomized in error" if in_error else "Remove the error flag"
    intro = (
        "For somebody who should not have been randomized, or who was randomized twice. The allocation and its number "
        "stay, and exports mark it. While flagged, it does not count toward a recruitment target."
    )
    return form_page(
        request,
        access,
        form,
        act,
        check=lambda: require_flag_can_change(randomization, record, in_error),
        record=record,
        title=randomization.told_apart(title),
        intro=intro,
        button=title,
        back=back,
    )


@project_page(Permission.REPLACE_KIT)
def kit_replacement(request: HttpRequest, access: Access, record_id: int) -> HttpResponse:
    randomization = Randomization.of(access)
    project, record = access.project, randomized_or_404(access, Permission.REPLACE_KIT, record_id)
    is_lost = may_name_replacement(access, record)
    form = (LostReplacementForm if is_lost else ReplacementForm)(
        request, initial={"current": current_kit(randomization, record)}
    )
    # The kit that the page named when it was opened.
    current = form["current"].value() or ""
    if randomization.is_flagged(record) and not is_lost:
        form.fields["despite_error_flag"] = forms.BooleanField(
            label="Give a kit, although this participant is flagged as randomized in error",
            help_text="Ask the investigator whether their treatment goes on.",
            error_messages={"required": "They are flagged as randomized in error. Tick this if they are to get a kit."},
        )
    may_open = access.may_at(Permission.READ_RECORDS, record.site_id)
    back = record.url(project) if may_open else reverse("allocations", args=[access.address])

    def act() -> HttpResponse:
        if is_lost:
            enter_lost_replacement(access, record, **form.cleaned_data)
            messages.success(request, f"Participant {record} holds kit {form.cleaned_data['kit']}.")
        else:
            kit = replace_kit(access, record, **form.cleaned_data)
            messages.success(request, f"Give participant {record} kit {kit}.")
        return redirect(back)

    return form_page(
        request,
        access,
        form,
        act,
        check=lambda: require_replaceable(randomization, record, current, is_lost=is_lost),
        record=may_open and record,
        title=randomization.told_apart(
            f"Replace kit {current} of participant {record}" if current else f"Give participant {record} a kit"
        ),
        intro="For a kit that is damaged or lost. The new one has the same treatment." if current else "",
        button="Replace the kit" if current else "Give a kit",
        back=back,
    )


def _record(access: Access, permission: Permission, record_id: int) -> Record:
    return get_object_or_404(access.records(permission).select_related("site"), pk=record_id)


def randomized_or_404(access: Access, permission: Permission, record_id: int) -> Record:
    record = _record(access, permission, record_id)
    if not (randomization := Randomization.of(access)).has_allocated(record):
        raise Refusal(randomization.about(f"Participant {record} has not been randomized."))
    return record
