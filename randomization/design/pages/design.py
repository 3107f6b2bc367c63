from dataclasses import replace

from django.http import HttpRequest, HttpResponse
from django.urls import reverse

from randomization.design.concealed import errors_without_random_element, sentences_without_random_element
from randomization.design.freezing import Review, review
from randomization.design.words import in_words
from randomization.models import Design
from trials.access import Access
from trials.audit.reading import summary_for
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
        "design/design.html",
        review=concealed_review(found) if access.randomizes else found,
        words=found.in_force and summary_for(access, in_words(found.in_force.spec, schema_of(project))),
        zone=project.zone(),
        edit_url=access.may(Permission.CONFIGURE) and draft_url(project),
    )


def concealed_review(found: Review) -> Review:
    """For somebody who can randomize."""
    errors, warnings = errors_without_random_element(found.errors), sentences_without_random_element(found.warnings)
    return replace(found, errors=errors, warnings=warnings)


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
