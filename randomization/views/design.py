from django.http import HttpRequest, HttpResponse
from django.urls import reverse

from randomization.actions.designs import review
from randomization.design.words import in_words
from randomization.models import Design
from trials.access import Access
from trials.extensions import Link
from trials.models import Project, schema_of
from trials.roles import Permission
from trials.views.common import page, project_page


@project_page(Permission.READ_DESIGN)
def design(request: HttpRequest, access: Access) -> HttpResponse:
    project = access.project
    found = review(project)
    return page(
        request,
        access,
        "randomization/design.html",
        review=found,
        words=found.in_force and in_words(found.in_force.spec, schema_of(project)),
        zone=project.zone(),
        edit_url=access.may(Permission.CONFIGURE) and draft_url(project),
    )


def draft_url(project: Project) -> str:
    if draft := Design.objects.filter(project=project).first():
        return reverse("admin:randomization_design_change", args=[draft.pk])
    return f"{reverse('admin:randomization_design_add')}?project={project.pk}"


def setup_step(project: Project) -> Link:
    found = review(project)
    if found.errors:
        note = f"The draft fails {len(found.errors)} of its checks."
    else:
        note = f"Version {found.in_force.number} is in force." if found.in_force else "Not set up yet."
    return Link("Randomization design", draft_url(project), note)
