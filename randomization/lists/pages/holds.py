"""Releasing a superblock that the design holds back."""

from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse

from randomization.lists import holds
from randomization.lists.settings import holds_superblocks
from randomization.models import Randomization, version_shown
from trials.access import Access
from trials.errors import Refusal
from trials.extensions import Link
from trials.roles import Permission
from trials.views.common import project_page
from trials.views.signing import ReasonForm, form_page


class ReleaseForm(ReasonForm):
    which = forms.ChoiceField(label="Release", error_messages={"invalid_choice": "That one is no longer waiting."})
    field_order = ["which"]


def hold_alert(access: Access) -> Link | None:
    version = holds.may_release(access) and not access.project.is_locked and version_shown(access)
    if not (version and holds_superblocks(version.spec) and holds.waiting(Randomization.of(access))):
        return None
    url = reverse("release_superblock", args=[access.address])
    return Link("Review it", url, "Randomization is on hold until the next superblock is released.")


@project_page(Permission.MANAGE_SCHEDULES, Permission.BREAK_CODE)
def release(request: HttpRequest, access: Access) -> HttpResponse:
    holds.require_may_release(access)
    held = {
        f"{number} {listing.title}": f"Superblock {number} of {listing.title}"
        for listing, number in holds.waiting(Randomization.of(access))
    }
    form, back = ReleaseForm(request), reverse("project", args=[access.project.slug])
    form.fields["which"].choices = held  # type: ignore[attr-defined]

    def check() -> None:
        if not held:
            raise Refusal("No list is waiting for a release.")

    def act() -> HttpResponse:
        number, _, title = form.cleaned_data["which"].partition(" ")
        holds.release(access, title, int(number), reason=form.cleaned_data["reason"])
        messages.success(request, "It is released, and randomization can go on.")
        return redirect(back)

    intro = "Do this once those already randomized have been treated and reviewed. It cannot be undone."
    return form_page(
        request,
        access,
        form,
        act,
        check=check,
        title="Release a superblock",
        intro=intro,
        button="Release it",
        back=back,
    )
