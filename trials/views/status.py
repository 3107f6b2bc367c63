"""A project's life cycle: its status, the release of its codes, and its archive."""

from django import forms
from django.contrib import messages
from django.http import Http404, HttpRequest, HttpResponse, StreamingHttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.urls import reverse
from django.utils.crypto import salted_hmac
from django.utils.http import content_disposition_header

from trials.access import Access
from trials.actions.approval import proposals
from trials.actions.capture.exports import note_export
from trials.actions.conduct import archive, life_cycle
from trials.audit.reading import errors_for, summary_for
from trials.canonical import canonical_json
from trials.errors import Refusal
from trials.jobs import files
from trials.models import Job, Project
from trials.roles import Permission
from trials.views.common import page, project_page
from trials.views.kept_answers import keep_answers
from trials.views.signing import SignedForm, form_page

Status = Project.Status
_MOST_REQUESTS = 200
_STEPS: dict[tuple[str, str], tuple[str, str]] = {
    (Status.DEVELOPMENT, Status.LIVE): (
        "Go live",
        "The trial starts with no records and a new secret. Test records, lists and kits are left behind. From then on "
        "the design changes only by an approved amendment.",
    ),
    (Status.LIVE, Status.PAUSED): ("Pause", "Nobody can be randomized. Data can be entered, and a code can be broken."),
    (Status.PAUSED, Status.LIVE): ("Resume", "Participants can be randomized again."),
    (Status.LIVE, Status.LOCKED): ("Lock", "Randomization and every edit end. The trial stays blinded."),
    (Status.PAUSED, Status.LOCKED): ("Lock", "Every edit ends. The trial stays blinded."),
    (Status.LOCKED, Status.PAUSED): ("Unlock", "Records can be corrected again, with the trial paused."),
}


@project_page(Permission.GOVERN)
def status(request: HttpRequest, access: Access) -> HttpResponse:
    project = access.project
    allowed = life_cycle.next_statuses(project) if access.may_everywhere(Permission.GOVERN) else ()
    may_archive = project.codes_released and access.may_everywhere(Permission.READ_ARCHIVE)
    archives = project.jobs.filter(kind=archive.JOB.name).order_by("-pk")
    return page(
        request,
        access,
        "trials/status.html",
        steps=[(to, *_STEPS[project.status, to]) for to in allowed],
        two_people=life_cycle.needs_approval(project),
        may_release=access.may(Permission.RELEASE_CODES) and project.status == Status.LOCKED,
        may_archive=may_archive,
        archives=archives.select_related("user") if may_archive else [],
        requests=proposals.visible(access, project.proposals.order_by("-number")[:_MOST_REQUESTS]),
    )


@project_page(Permission.GOVERN)
def change_status(request: HttpRequest, access: Access, status: str) -> HttpResponse:
    project, form = access.project, SignedForm(request)
    access.require_at(Permission.GOVERN, None)
    back = reverse("status", args=[project.slug])
    if status not in Status.values:
        raise Http404
    if status not in life_cycle.next_statuses(project):
        return redirect(back)
    if project.restored_from and (project.status, status) == (Status.PAUSED, Status.LIVE):
        return redirect("restored", project.slug)

    life_cycle.prepare_checks(project)
    ready, shown = life_cycle.readiness(project) if project.status == Status.DEVELOPMENT else None, None
    if ready:
        # Keyed, since the page's source must not give away the random element.
        signed = canonical_json(life_cycle.what_is_signed(project, ready))
        shown = salted_hmac("go live", signed, algorithm="sha256").hexdigest()
        form.fields["shown"] = forms.CharField(widget=forms.HiddenInput, initial=shown)

    def act() -> HttpResponse:
        if form.cleaned_data.get("shown") != shown:
            raise Refusal("The set-up or the acceptance report changed while you were reading. Open this page again.")
        proposal = life_cycle.set_status(form.signer(access), status, reason=form.cleaned_data["reason"])
        messages.success(request, "A second person must now approve it." if proposal else f"The trial is {status}.")
        return redirect(proposal.url if proposal else back)

    title, effect = _STEPS[project.status, status]
    two_people = life_cycle.needs_approval(project)
    return form_page(
        request,
        access,
        form,
        act,
        title=title,
        intro=effect,
        words=ready and summary_for(access, ready.summary),
        evidence=ready and ready.evidence,
        obstacles=ready and errors_for(access, ready.errors),
        button="Sign and ask for approval" if two_people else f"Sign and {title.lower()}",
        back=back,
    )


@project_page(Permission.RELEASE_CODES)
def release(request: HttpRequest, access: Access) -> HttpResponse:
    form = SignedForm(request)

    def act() -> HttpResponse:
        life_cycle.release_codes(form.signer(access), reason=form.cleaned_data["reason"])
        messages.success(request, "The codes are released.")
        return _start_archive(access)

    intro = (
        "Data managers' exports will hold the real arms, and an archive is made that holds the run's secret. "
        "The trial can then never be unlocked."
    )
    back = reverse("status", args=[access.project.slug])
    return form_page(
        request, access, form, act, title="Release the codes", intro=intro, button="Sign and release", back=back
    )


@project_page(Permission.READ_ARCHIVE)
def new_archive(request: HttpRequest, access: Access) -> HttpResponse:
    if request.method != "POST":
        return redirect("status", access.project.slug)
    return _start_archive(access)


@project_page(Permission.READ_ARCHIVE)
def archive_file(request: HttpRequest, access: Access, job_id: int) -> StreamingHttpResponse:
    archive.require_released(access)
    job = get_object_or_404(access.project.jobs, pk=job_id, kind=archive.JOB.name, state=Job.State.DONE)
    note_export(access, "archive, with every arm")
    disposition = content_disposition_header(True, f"{access.project.slug}-archive.zip")
    headers = {"Content-Disposition": disposition or "", "Content-Type": "application/zip"}
    return StreamingHttpResponse(files.output(job, archive.FILE), headers=headers)


def _start_archive(access: Access) -> HttpResponse:
    return redirect(keep_answers(archive.start_archive(access), reverse("status", args=[access.project.slug])).url)
