from dataclasses import replace

from django.http import HttpRequest, HttpResponse
from django.urls import reverse

from randomization.allocation.method import method_of
from randomization.audit import AMENDMENT
from randomization.design import amendments
from randomization.design.concealed import errors_without_random_element, sentences_without_random_element
from randomization.design.freezing import Review, review
from randomization.design.words import in_words
from randomization.models import Randomization, names_of
from trials.access import Access
from trials.audit.reading import summary_for
from trials.extensions import Link
from trials.models import Project, schema_of
from trials.roles import Permission
from trials.views.common import page, project_page


@project_page(Permission.READ_DESIGN)
def design(request: HttpRequest, access: Access) -> HttpResponse:
    project, randomization = access.project, Randomization.of(access)
    found = review(randomization)
    return page(
        request,
        access,
        "design/design.html",
        review=concealed_review(found) if access.randomizes else found,
        words=found.in_force and summary_for(access, in_words(found.in_force.spec, schema_of(project))),
        zone=project.zone(),
        edit_url=access.may(Permission.CONFIGURE) and draft_url(randomization),
    )


def concealed_review(found: Review) -> Review:
    """For somebody who can randomize."""
    errors, warnings = errors_without_random_element(found.errors), sentences_without_random_element(found.warnings)
    return replace(found, errors=errors, warnings=warnings)


def draft_url(randomization: Randomization) -> str:
    if draft := randomization.draft():
        return reverse("admin:randomization_design_change", args=[draft.pk])
    return add_url(randomization.project)


def add_url(project: Project) -> str:
    return f"{reverse('admin:randomization_design_add')}?project={project.pk}"


def setup_steps(access: Access) -> list[Link]:
    return [step for name in names_of(access.project) for step in _setup_steps(access.about(name))]


def _setup_steps(access: Access) -> list[Link]:
    randomization = Randomization.of(access)
    found = review(randomization)
    if found.errors:
        note = f"The draft fails {len(found.errors)} of its checks."
    elif found.draft and not found.in_force:
        note = "It is only a draft, until a second person approves."
    else:
        note = f"Version {found.in_force.number} is in force." if found.in_force else "Not set up yet."
    if found.in_force and not access.project.run.is_live:
        following = method_of(found.in_force.spec).step_before_testing(access)
    else:
        following = amendment_step(access, found)
    steps = [Link("Randomization design", draft_url(randomization), note), *([following] if following else [])]
    return [replace(step, label=randomization.titled(step.label)) for step in steps]


def amendment_step(access: Access, found: Review) -> Link | None:
    """What must be done for a live trial's changed draft to take effect."""
    project = access.project
    if not (project.run.is_live and found.draft) or found.errors or found.is_in_force:
        return None
    if project.is_locked:
        return None
    if not amendments.may_amend(access):
        return Link("Amendment", "", "One of the project's designers or statisticians must ask for approval.")
    if waiting := next(iter(Randomization.of(access).open_requests(AMENDMENT)), None):
        is_stale = bool(amendments.PROPOSAL.obstacles(project, waiting))
        note = "It is out of date: withdraw it, and ask again." if is_stale else "It waits for a second person."
        return Link(f"See {waiting}", waiting.url, note)
    return Link("Ask for approval", reverse("amend", args=[access.address]), "You will first see what changes.")
