"""Where the link in a REDCap record leads."""

from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from randomization.connector import guard
from randomization.connector.plan import FieldPlan
from randomization.models import Randomization
from trials.access import Access
from trials.actions.capture.records import name_problem
from trials.addresses import MAIN
from trials.errors import Refusal
from trials.roles import Permission
from trials.views.common import project_page, searched


@project_page(Permission.READ_RECORDS)
def open_record(request: HttpRequest, access: Access) -> HttpResponse:
    project, name = access.project, searched(request, "record")
    if not project.kept_in_redcap:
        raise Refusal("This project is not connected to REDCap.")
    # A bookmark adds the project's id. A copy of the REDCap project keeps the bookmark, but has other people.
    if searched(request, "pid") not in ("", project.redcap.redcap_id):
        raise Refusal("That link comes from another REDCap project than the one connected here.")
    if not name:
        return redirect("records", project.slug)
    records = access.records(Permission.READ_RECORDS).filter(name=name)
    if not (records.exists() or name_problem(name)):
        guard.read_afresh(project, [name])
    record = records.first()
    if record is None:
        raise Refusal(f"REDCap has no record {name[:100]} at your sites. Save it there first.")
    version = Randomization.of(access).version()
    if version and version.spec.visits and Randomization.of(access).has_allocated(record):
        return redirect(record.url(project))  # Its visits are there.
    # With several to choose from, the record's page has a button for each.
    is_clear = access.randomization != MAIN or len(FieldPlan.of(project).leads) == 1
    if is_clear and access.may_at(Permission.RANDOMIZE, record.site_id):
        return redirect("randomize", access.address, record.pk)
    return redirect(record.url(project))
