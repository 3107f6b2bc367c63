"""The last contact with REDCap, what waits and why, and where REDCap differs from us."""

from django import forms
from django.contrib import messages
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse

from randomization.allocation.reasons import reason
from randomization.connector import decisions, overview, sync
from randomization.connector.bridge import NO_TOKEN
from randomization.connector.findings import Finding
from randomization.connector.guard import obstacles
from randomization.connector.plan import FieldPlan, written_fields
from randomization.models import RedcapConnection, RedcapRecord, RedcapToken, versions_in_force
from trials.access import Access
from trials.errors import Refusal
from trials.extensions import Link
from trials.jobs import presence
from trials.models import Project, schema_of
from trials.roles import Permission
from trials.views.common import PAGE_SIZE, page, paged, project_page, searched

READERS = [Permission.READ_AUDIT, Permission.CONFIGURE]
_ACTIONS = {
    "acknowledge": ("Acknowledge", "outline-primary", "Leaves things as they are, and stops the emails."),
    "leave_out": (
        "Leave all earlier records out",
        "outline-primary",
        "Acknowledges every record that only waits for a person to ask, ticked or not.",
    ),
    "write": ("Write again", "outline-primary", "Replaces the result in REDCap. Check that it is the same person."),
    "randomize": ("Randomize", "success", "Reads them afresh first. It cannot be undone."),
}


class DecisionForm(forms.Form):
    reason = forms.CharField(max_length=500)


@project_page(*READERS)
def status(request: HttpRequest, access: Access) -> HttpResponse:
    project, refusal = access.project, None
    if not project.kept_in_redcap:
        raise Http404
    if request.method == "POST":
        try:
            _act(request, access)
            return redirect(request.get_full_path())
        except Refusal as refused:
            refusal = refused
    connection, plan = RedcapConnection.objects.get(project=project), FieldPlan.of(project)
    counts = {which: overview.listed(access, which).count() for which in overview.LISTS}
    wanted = searched(request, "show")
    shown = wanted if wanted in counts else next((which for which, count in counts.items() if count), "attention")
    states = paged(request, overview.listed(access, shown))
    has_token = RedcapToken.objects.filter(connection=connection).exists()
    return page(
        request,
        access,
        "connector/status.html",
        connection=connection,
        refusal=refusal,
        error=connection.error if has_token else NO_TOKEN,
        obstacles=[each for each in obstacles(project, connection) if each not in connection.differences],
        has_worker=presence.living().exists(),
        unread=connection.hints.values("name").distinct().count(),
        unsent=overview.unsent_count(access, connection),
        lists=[(which, overview.LISTS[which][0], count) for which, count in counts.items()],
        shown=shown,
        page_of=states,
        lines=[overview.line_for(access, plan, state) for state in states],
        offered=[(name, *_ACTIONS[name]) for name in _ACTIONS if any(name in _suited_to(each) for each in states)],
        stopping=bool(connection.stopping_differences),
        written=[plan.schema.title(each) for design in plan.designs.values() for each in written_fields(design)],
        ticked=request.POST.getlist("record"),
        copied=[plan.schema.title(each) for each in plan.copied],
        has_design=bool(plan.designs),
        link=request.build_absolute_uri(reverse("redcap_record", args=[project.slug])),
        reads_records=access.may(Permission.READ_RECORDS),
        may_decide=access.may(decisions.DECIDING),
        may_accept=access.may_everywhere(decisions.DECIDING),
        may_move=access.may(Permission.CONFIGURE) or access.may(Permission.IMPORT_ARMS),
        zone=project.zone(),
    )


def _act(request: HttpRequest, access: Access) -> None:
    wanted, form = request.POST.get("do"), DecisionForm(request.POST)
    if wanted == "check":
        sync.ask_for_whole_pass(access.project, sweep=True)
        messages.success(
            request, "Every record is being read again, and every write tried. Reload this page in a moment."
        )
        return
    access.require(decisions.DECIDING)
    if not form.is_valid():
        raise Refusal("Give a reason, of at most 500 characters. It is kept in the audit trail.")
    names, why = [name.replace("\x00", "") for name in request.POST.getlist("record")], form.cleaned_data["reason"]
    if len(names) > PAGE_SIZE:
        raise Refusal(f"Tick at most {PAGE_SIZE} records at a time.")
    if wanted == "accept":
        decisions.accept_differences(access, request.POST.getlist("difference"), why)
        messages.success(request, "The differences are accepted.")
    elif wanted == "acknowledge":
        decisions.acknowledge(access, names, why)
        messages.success(request, f"Acknowledged: {', '.join(names)}. Nobody was randomized.")
    elif wanted == "leave_out":
        names = decisions.only_held(access, FieldPlan.of(access.project))
        decisions.acknowledge(access, names, why)
        messages.success(request, f"Left unrandomized: {len(names):,}. They are now under Acknowledged.")
    elif wanted == "write":
        decisions.write_again(access, names, why)
        messages.success(request, f"The results are being written again: {', '.join(names)}.")
    elif wanted == "randomize":
        for each in decisions.randomize_listed(access, names, why):
            if each.failure:
                said = reason(schema_of(access.project), each.failure)
                messages.error(request, f"Record {each.record} was not randomized. {said}")
            else:
                messages.success(request, f"Record {each.record} is randomized, as number {each.number}.")
    else:
        raise Refusal("Choose what to do with those records.")


def _suited_to(state: RedcapRecord) -> set[str]:
    suits = {
        "acknowledge": state.open_findings or state.is_refused,
        "leave_out": Finding.HELD.among(state.open_findings),
        "write": Finding.RESULT_DIFFERS.among(state.findings) or Finding.REPLACED.among(state.findings),
        "randomize": Finding.HELD.among(state.findings) or state.is_refused,
    }
    return {name for name, is_suited in suits.items() if is_suited}


def is_connected(access: Access) -> bool:
    return access.project.kept_in_redcap


def alert(access: Access) -> Link | None:
    project = access.project
    if not (project.kept_in_redcap and access.may(decisions.DECIDING)) or project.is_locked:
        return None
    has_trouble = RedcapConnection.objects.filter(project=project, trouble_since__isnull=False).exists()
    if has_trouble or not RedcapToken.objects.filter(connection__project=project).exists():
        return Link("See why", reverse("redcap", args=[project.slug]), "The connection to REDCap needs attention.")
    return None


def setup_steps(access: Access) -> list[Link]:
    project = access.project
    if project.kept_in_redcap:
        return [Link("REDCap", reverse("redcap", args=[project.slug]), f"Connected to {project.redcap}.")]
    # Such a trial arrives as a dictionary, and the module's settings then make its design.
    if project.status != Project.Status.DEVELOPMENT or versions_in_force(project) or not project.fields.exists():
        return []
    note = "Only for a trial that comes from REDCap's minimization module."
    return [Link("Module's settings", reverse("move_from_module", args=[project.slug]), note)]
