from typing import Any

from django.contrib import messages
from django.http import Http404, HttpRequest, HttpResponse, StreamingHttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.utils import timezone
from django.utils.http import content_disposition_header

from trials.access import Access
from trials.actions.jobs import cancel, progress, visible
from trials.extensions import registry
from trials.jobs import files
from trials.models import Job
from trials.views.common import page, paged, project_page

_SECONDS_BEFORE_WARNING = 10


@project_page()
def jobs(request: HttpRequest, access: Access) -> HttpResponse:
    return page(request, access, "trials/jobs.html", page_of=paged(request, visible(access).order_by("-pk")))


@project_page()
def job(request: HttpRequest, access: Access, job_id: int) -> HttpResponse:
    job = get_object_or_404(visible(access), pk=job_id)
    if request.method == "POST":
        if not cancel(access, job):
            messages.warning(request, "The job had already ended, so it was not cancelled.")
        return redirect(request.path)
    outcome = registry.job_kinds[job.kind].template
    return page(request, access.about(job.randomization), "trials/job.html", outcome=outcome, **job_context(job))


def job_context(job: Job) -> dict[str, Any]:
    """For the template trials/_job.html."""
    waited = (timezone.now() - job.created_at).total_seconds() > _SECONDS_BEFORE_WARNING
    unattended = job.is_unfinished and waited and not Job.objects.filter(state=Job.State.RUNNING, swept=False).exists()
    return {"job": job, "result": job.result, "percent": int(progress(job) * 100), "unattended": unattended}


def job_file_or_404(job: Job | None, name: str) -> StreamingHttpResponse:
    """Download a file of a finished job, whose result has the `sizes` of its files."""
    if job is None or name not in files.output_names(job):
        raise Http404
    response = StreamingHttpResponse(files.output(job, name), content_type="application/octet-stream")
    response["Content-Disposition"] = content_disposition_header(True, name) or ""
    # So that a download which breaks off cannot pass for a shorter file.
    response["Content-Length"] = job.result["sizes"][name]
    return response
