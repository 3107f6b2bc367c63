"""One request for a second person's approval."""

from django.contrib import messages
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect

from trials.access import Access
from trials.actions.approval import proposals
from trials.audit.reading import Reader, summary_for
from trials.extensions import registry
from trials.models.proposals import Proposal
from trials.roles import Permission
from trials.views.common import project_page
from trials.views.signing import ReasonForm, SignedForm, form_page


class ApprovalForm(SignedForm):
    reason = None  # type: ignore[assignment]


@project_page(Permission.GOVERN)
def proposal(request: HttpRequest, access: Access, number: int) -> HttpResponse:
    found, form = _proposal_or_404(access, number), ApprovalForm(request)

    def act() -> HttpResponse:
        proposals.approve(form.signer(access), found)
        messages.success(request, "You have approved it, and it has been carried out.")
        return redirect(found.url)

    return form_page(
        request,
        access,
        form,
        act,
        "trials/proposal.html",
        proposal=found,
        withdrawn=access.project.run.records.filter(name=found.record, withdrawn=True).exists(),
        reason=Reader(access).reason_of(found),
        words=summary_for(access, found.summary),
        concealed=registry.proposal_kinds[found.kind].concealed(access, found),
        why_stale=proposals.why_stale(access, found),
        why_closed=proposals.why_closed(access, found),
        why_not=proposals.why_not_approver(access, found),
    )


@project_page(Permission.GOVERN)
def decline(request: HttpRequest, access: Access, number: int) -> HttpResponse:
    found, form = _proposal_or_404(access, number), ReasonForm(request)

    def act() -> HttpResponse:
        proposals.decline(access, found, form.cleaned_data["reason"])
        return redirect(found.url)

    verb = "Withdraw" if found.requested_by == access.actor else "Decline"
    return form_page(
        request,
        access,
        form,
        act,
        check=lambda: proposals.require_open(found),
        title=f"{verb} {found}",
        intro=found.title,
        button=verb,
        back=found.url,
    )


def _proposal_or_404(access: Access, number: int) -> Proposal:
    for found in proposals.visible(access, access.project.proposals.filter(number=number)):
        return found
    raise Http404
