"""Entering an allocation that was made by hand. One form serves all the randomizations that are made together."""

from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils import timezone

from randomization.allocation.method import method_of
from randomization.allocation.pages.wording import headings
from randomization.conduct import manual
from randomization.models import Randomization
from trials.access import Access
from trials.models import Record
from trials.roles import Permission
from trials.views.common import LocalTimeField, project_page, record_or_404
from trials.views.signing import SignedForm, form_page


class ManualForm(SignedForm):
    at = LocalTimeField(label="When it was really made")

    def __init__(self, request: HttpRequest, access: Access, record: Record, names: list[str]) -> None:
        """The inputs of each further randomization begin with its name."""
        super().__init__(request)
        self.fields["at"].help_text = f"In the time zone {access.project.zone(record.site).key}."
        self._prefixes = {name: f"{name}-" if position else "" for position, name in enumerate(names)}
        self.needs_statistician = False
        titles, order = headings(access) if len(names) > 1 else {}, ["at"]
        for name, prefix in self._prefixes.items():
            own = _inputs(access.about(name), may_be_left_out=bool(prefix))
            self.needs_statistician |= not own.keys() & {"arm", "kit"}
            for key, field in own.items():
                field.label = f"{titles[name]}: {str(field.label).lower()}" if titles else field.label
                self.fields[prefix + key] = field
                order.append(prefix + key)
        self.order_fields(order)

    def given(self) -> dict[str, manual.Given]:
        """By name. A further randomization whose inputs are empty is left out."""
        answers, given = self.cleaned_data, {}
        for name, prefix in self._prefixes.items():
            each = manual.Given(
                **{key: answers[prefix + key] for key in manual.Given._fields if prefix + key in answers}
            )
            if each.arm or each.kit or not prefix:
                given[name] = each
        return given


def _inputs(access: Access, *, may_be_left_out: bool) -> dict[str, forms.Field]:
    design = Randomization.of(access).required_version().spec
    may_be_empty, inputs = may_be_left_out and bool(design.eligibility), dict[str, forms.Field]()
    help_text = "Leave it empty if they were not eligible for this part." if may_be_empty else ""
    if manual.may_enter_arm(access):
        arms = [(code, design.arm_title(code)) for code in design.arm_labels]
        choices = [("", "That of the kit" if design.kits else "Choose one"), *arms]
        required = not (design.kits or may_be_empty)
        inputs["arm"] = forms.ChoiceField(label="Arm", choices=choices, required=required, help_text=help_text)
    if design.kits:
        required = not (inputs or may_be_empty)
        inputs["kit"] = forms.CharField(
            label="The kit that was given", max_length=1000, required=required, help_text=help_text
        )
    if method_of(design).has_places and access.may(Permission.SEE_CONCEALED):
        inputs["took_list_place"] = forms.BooleanField(
            label="The list made this allocation, and a restore from a backup has lost it",
            help_text="It then uses up the next place of the participant's list.",
            required=False,
            initial=bool(access.project.restored_from),
        )
    return inputs


@project_page(Permission.ENTER_MANUAL)
def manual_allocation(request: HttpRequest, access: Access, record_id: int) -> HttpResponse:
    randomization = Randomization.of(access)
    record = record_or_404(access, record_id, Permission.ENTER_MANUAL)
    names = manual.to_enter(randomization, record)
    form, title = ManualForm(request, access, record, names), "Enter a manual allocation"

    def act() -> HttpResponse:
        others = form.given()
        first, answers = others.pop(names[0]), form.cleaned_data
        signer = form.signer(access.about(names[0]))
        proposal = manual.propose(
            signer, record, at=answers["at"], reason=answers["reason"], **first._asdict(), others=others
        )
        messages.success(request, "A second person must now approve it. Until then this participant is on hold.")
        return redirect(proposal.url)

    cannot_enter = "The trial is blinded and has no kits, so a statistician must enter the arm."
    with timezone.override(access.project.zone(record.site)):
        return form_page(
            request,
            access,
            form,
            act,
            check=lambda: manual.require_open_to_entry(randomization, record),
            record=record,
            title=title if len(names) > 1 else randomization.told_apart(title),
            intro="For a participant who was allocated by hand during an outage. It gets the next free number once a "
            "second person has approved it.",
            obstacles=[cannot_enter] if form.needs_statistician else [],
            button="Sign and ask for approval",
            back=record.url(access.project),
        )
