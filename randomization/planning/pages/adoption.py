"""The one step from a simulation's report to the project's design."""

from django import forms
from django.contrib import messages
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.urls import reverse
from django.utils.crypto import salted_hmac

from randomization.allocation.method import method_of
from randomization.design.pages.amendment import AmendmentForm
from randomization.design.stored import to_json
from randomization.planning.adopting import Adopted, Adoption, Amendment
from randomization.planning.delivery import report_of
from randomization.planning.pages.reports import reports_for
from randomization.planning.simulating import DESIGN_JOB, LISTS_JOB
from trials.access import Access
from trials.audit.reading import errors_for, summary_for
from trials.database import writing
from trials.errors import Refusal
from trials.models import Job
from trials.roles import Permission
from trials.views.common import project_page
from trials.views.signing import form_page


class DraftForm(forms.Form):
    shown = forms.CharField(widget=forms.HiddenInput)


@project_page(Permission.TRY_DESIGNS)
def adopt(request: HttpRequest, access: Access, job_id: int, number: int) -> HttpResponse:
    simulations = reports_for(access).filter(kind__in=[DESIGN_JOB.name, LISTS_JOB.name], state=Job.State.DONE)
    report = report_of(get_object_or_404(simulations, pk=job_id))
    if not 1 <= number <= len(report["designs"]):
        raise Http404
    chosen = report["designs"][number - 1]
    adoption = Adoption(access, report, chosen)
    form = _form(request, adoption)

    def act() -> HttpResponse:
        amendment = None
        if isinstance(form, AmendmentForm) and "draft" not in request.POST:
            data = form.cleaned_data
            amendment = Amendment(form.signer(access), data.get("counts") == "restart", data["reason"])
        with writing(access.project):
            access.project.refresh_from_db()
            now = Adoption(access, report, chosen)
            if form.cleaned_data["shown"] != _fingerprint(now):
                raise Refusal("The design changed while you were reading this. Open this page again.")
            return _go_on(request, access, now.carry_out(amendment), now.needs_approval)

    return form_page(
        request,
        access,
        form,
        act,
        "planning/adopt.html",
        chosen=chosen,
        needs_approval=adoption.needs_approval,
        words=summary_for(access, adoption.in_words()),
        obstacles=errors_for(access, adoption.obstacles),
        back=reverse("planning_report", args=[access.address, job_id]),
    )


def _form(request: HttpRequest, adoption: Adoption) -> forms.Form:
    initial = {"shown": _fingerprint(adoption)}
    if adoption.obstacles or not adoption.needs_approval:
        return DraftForm(request.POST or None, initial=initial)
    form = AmendmentForm(request, initial=initial)
    if not method_of(adoption.design).keeps_counts:
        del form.fields["counts"]
    if "draft" in request.POST:
        # A draft changes nothing that is in force, so it is not signed.
        form.fields = {"shown": form.fields["shown"]}
    return form


def _fingerprint(adoption: Adoption) -> str:
    """Keyed, since the page's source must not give away the random element."""
    said = (
        "" if adoption.obstacles else f"{adoption.in_force.number} {adoption.needs_approval} {to_json(adoption.design)}"
    )
    return salted_hmac("adoption", said, algorithm="sha256").hexdigest()


def _go_on(request: HttpRequest, access: Access, adopted: Adopted, needs_approval: bool) -> HttpResponse:
    said = ["The design is adopted."]
    if adopted.proposal:
        said = ["A second person must now approve the amendment."]
    elif needs_approval:
        said = ["The design is now the draft. It takes effect once an amendment is approved."]
    if adopted.schedule:
        said.append(f"{adopted.schedule} serves nobody until you have put it in force.")
    messages.success(request, " ".join(said))
    next_step = adopted.proposal or adopted.schedule
    return redirect(next_step.url if next_step else reverse("design", args=[access.address]))
