"""The finished reports, and their files."""

from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse, StreamingHttpResponse
from django.shortcuts import get_object_or_404

from randomization.planning import rerandomizing
from randomization.planning.adopting import Adoption
from randomization.planning.delivery import report_of
from randomization.planning.pages import showing
from randomization.planning.wording import about_file
from randomization.tasks import REPORT_KINDS
from trials.access import Access
from trials.actions import jobs
from trials.actions.capture.exports import note_export
from trials.models import Job, schema_of
from trials.roles import Permission
from trials.views.common import page, paged, project_page, searched
from trials.views.jobs import job_context, job_file_or_404


def reports_for(access: Access) -> QuerySet[Job]:
    """Those of this randomization, so that none is read as another's, or adopted into it."""
    kinds = [each.name for each in REPORT_KINDS]
    return jobs.visible(access).filter(kind__in=kinds, randomization=access.randomization).order_by("-pk")


@project_page(Permission.TRY_DESIGNS)
def overview(request: HttpRequest, access: Access) -> HttpResponse:
    may_test = access.may(Permission.SEE_CONCEALED)
    return page(
        request, access, "planning/overview.html", page_of=paged(request, reports_for(access)), may_test=may_test
    )


@project_page(Permission.TRY_DESIGNS)
def report(request: HttpRequest, access: Access, job_id: int) -> HttpResponse:
    job = get_object_or_404(reports_for(access), pk=job_id)
    context, template = job_context(job), "planning/report.html"
    if job.state == Job.State.DONE:
        found = report_of(job)
        if job.kind == rerandomizing.TEST_JOB.name:
            template, shown = "planning/test.html", showing.test(found)
        elif "schemes" in found:
            template, shown = "planning/assessment.html", showing.assessment(found)
        else:
            template = "planning/simulation.html"
            project = access.project
            shown = showing.simulation(found, schema_of(project), project.site_names(), searched(request, "design"))
            shown["in_force"] = [
                each["name"]
                for each in found["designs"]
                if each.get("settings") and Adoption(access, found, each).changes_nothing
            ]
        listed = [(name, about_file(name, found), size) for name, size in job.result["sizes"].items()]
        context |= shown | {"report": found, "files": listed}
    return page(request, access, template, **context)


@project_page(Permission.TRY_DESIGNS)
def download(request: HttpRequest, access: Access, job_id: int, file: str) -> StreamingHttpResponse:
    job = get_object_or_404(reports_for(access), pk=job_id)
    response = job_file_or_404(job, file)
    if job.kind == rerandomizing.TEST_JOB.name:
        note_export(access, f"{file} of a re-randomization test")
    return response
