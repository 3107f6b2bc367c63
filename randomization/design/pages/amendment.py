from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.utils.crypto import salted_hmac

from randomization.allocation.method import method_of
from randomization.design import amendments
from randomization.design.freezing import review
from randomization.design.stored import to_json
from randomization.models import Randomization
from trials.access import Access
from trials.audit.reading import errors_for, summary_for
from trials.errors import Refusal
from trials.roles import Permission
from trials.views.common import project_page
from trials.views.signing import SignedForm, form_page


class AmendmentForm(SignedForm):
    counts = forms.ChoiceField(
        label="Minimization's counts",
        widget=forms.RadioSelect,
        choices=[
            ("carry_on", "Carry on: keep balancing against the earlier participants"),
            ("restart", "Restart: balance only those randomized from now on"),
        ],
        help_text="If you add an arm or change a ratio, they must restart. Otherwise the arm that is behind would get "
        "nearly every allocation until it had caught up.",
    )
    shown = forms.CharField(widget=forms.HiddenInput)
    field_order = ["counts"]


@project_page(Permission.READ_DESIGN)
def amend(request: HttpRequest, access: Access) -> HttpResponse:
    randomization = Randomization.of(access)
    found = review(randomization)
    draft = found.draft
    # Keyed, since the page's source must not give away the random element.
    text = salted_hmac("amendment", to_json(draft) if draft else "", algorithm="sha256").hexdigest()
    form = AmendmentForm(request, initial={"shown": text})
    if not (draft and found.in_force and method_of(draft).keeps_counts):
        del form.fields["counts"]

    def act() -> HttpResponse:
        if form.cleaned_data["shown"] != text:
            raise Refusal("The draft changed while you were reading it. Open this page again.")
        restart, reason = form.cleaned_data.get("counts") == "restart", form.cleaned_data["reason"]
        proposal = amendments.propose(form.signer(access), restart_counts=restart, reason=reason)
        messages.success(request, "A second person must now approve it.")
        return redirect(proposal.url)

    title, intro = randomization.titled("Amend the design"), "This is how the draft differs from the design in force."
    if draft and not found.in_force and randomization.run.is_live:
        title, intro = f"Add the randomization {randomization.name}", "This is its design."
    return form_page(
        request,
        access,
        form,
        act,
        title=title,
        intro=f"{intro} Nothing changes until a second person approves.",
        words=summary_for(access, amendments.draft_differences(randomization)),
        obstacles=errors_for(access, amendments.obstacles(randomization)),
        button="Sign and ask for approval",
        back=reverse("design", args=[access.address]),
    )
