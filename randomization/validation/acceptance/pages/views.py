from datetime import datetime

from django import forms
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.utils.http import content_disposition_header

from randomization.models import AcceptanceReport
from randomization.validation.acceptance import making, reports
from randomization.validation.acceptance.simulated import MOST_PARTICIPANTS, USUAL_PARTICIPANTS
from trials.access import Access
from trials.actions.capture.exports import note_export
from trials.addresses import MAIN
from trials.audit.life_cycle import GO_LIVE
from trials.errors import Refusal
from trials.models import Proposal
from trials.roles import Permission
from trials.views.common import page, project_page
from trials.views.kept_answers import answers_in, fill_in_again, keep_answers
from trials.views.signing import form_page


class ReportForm(forms.Form):
    participants = forms.IntegerField(
        label="Participants in each simulated trial",
        required=False,
        min_value=1,
        max_value=MOST_PARTICIPANTS,
        help_text=f"Blank for the recruitment target, or {USUAL_PARTICIPANTS} if there is none.",
    )


@project_page(Permission.READ_DESIGN)
def overview(request: HttpRequest, access: Access) -> HttpResponse:
    """One report covers all of a project's randomizations."""
    access, form = access.about(MAIN), ReportForm(request.POST if request.method == "POST" else None)
    fill_in_again(request, access, form)

    def act() -> HttpResponse:
        job = making.start(access, form.cleaned_data["participants"])
        return redirect(keep_answers(job, request.path, answers_in(form)).url)

    newest = reports.latest(access.project)
    return form_page(
        request,
        access,
        form,
        act,
        "acceptance/overview.html",
        newest=newest and _standing(newest),
        numbers=access.project.acceptance_reports.order_by("-number").values_list("number", flat=True)[1:],
    )


@project_page(Permission.READ_DESIGN, Permission.GOVERN)
def report(request: HttpRequest, access: Access, number: int) -> HttpResponse:
    # A report tells of every site, as the request to go live does.
    access.require_at(Permission.READ_DESIGN if access.may(Permission.READ_DESIGN) else Permission.GOVERN, None)
    found = _unaltered_or_404(access, number)
    parts, sees_all = reports.shown_to(access, found), reports.sees_all(access)
    return page(request, access, "acceptance/report.html", standing=_standing(found), parts=parts, sees_all=sees_all)


@project_page(Permission.SEE_CONCEALED)
def report_file(request: HttpRequest, access: Access, number: int) -> HttpResponse:
    """The very bytes that were hashed."""
    if not reports.sees_all(access):
        raise PermissionDenied
    found = _unaltered_or_404(access, number)
    note_export(access, found.title.lower())
    disposition = content_disposition_header(True, f"{access.project.slug}-{found.file_name}") or ""
    return HttpResponse(found.text, content_type="application/json", headers={"Content-Disposition": disposition})


def _unaltered_or_404(access: Access, number: int) -> AcceptanceReport:
    found = get_object_or_404(access.project.acceptance_reports, number=number)
    if not reports.is_unaltered(found):
        raise Refusal(f"{found.title} {reports.ALTERED}. Run Verify, and find out why.")
    return found


def _standing(report: AcceptanceReport) -> dict[str, object]:
    """Not the report itself, which holds what some readers may not see."""
    went_live = report.project.proposals.filter(kind=GO_LIVE, state=Proposal.State.APPROVED).first()
    is_signed = went_live and any(each["sha256"] == report.sha256 for each in went_live.evidence)
    return {
        "number": report.number,
        "sha256": report.sha256,
        "made_by": report.content["made_by"],
        "made_at": datetime.fromisoformat(report.content["made_at"]),
        "made_with": report.content["release"],
        "is_current": reports.is_current(report),
        "signed": went_live if is_signed else None,
        "findings": reports.findings(report),
        "has_surprises": bool(reports.verdicts(report)[reports.Verdict.UNEXPECTED]),
    }
