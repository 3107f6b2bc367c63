from typing import Any

from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from trials.access import Access
from trials.actions.capture.exports import audit_entries
from trials.actions.conduct.verify import start_verifying
from trials.audit import wording
from trials.audit.identifiers import sealed_values
from trials.audit.kinds import SIGN_IN_KINDS, Kind
from trials.audit.reading import Reader
from trials.errors import Refusal
from trials.extensions import registry
from trials.models import AuditEntry, Job
from trials.models.audit import SIGN_IN_CHAIN
from trials.roles import Permission
from trials.views.common import page, paged, project_page, searched
from trials.views.kept_answers import keep_answers, kept_answers

_MOST_LINES = 12


@project_page(Permission.READ_AUDIT)
def trail(request: HttpRequest, access: Access) -> HttpResponse:
    return _list(request, access, audit_entries(access), of_accounts=False)


@project_page(Permission.READ_AUDIT)
def sign_ins(request: HttpRequest, access: Access) -> HttpResponse:
    access.require_at(Permission.READ_AUDIT, None)
    entries = AuditEntry.objects.filter(chain=SIGN_IN_CHAIN, actor__in=access.project.members.values("user__username"))
    return _list(request, access, entries.filter(kind__in=SIGN_IN_KINDS), of_accounts=True)


@project_page(Permission.READ_AUDIT)
def verify_page(request: HttpRequest, access: Access) -> HttpResponse:
    access.require_at(Permission.READ_AUDIT, None)
    context: dict[str, Any] = {"head": (request.POST or kept_answers(request, access)).get("head", "")}
    if request.method == "POST":
        try:
            context["result"] = start_verifying(access, context["head"])
        except Refusal as refusal:
            context["refusal"] = refusal
        if isinstance(job := context.get("result"), Job):
            return redirect(keep_answers(job, request.path, {"head": context["head"]}).url)
    return page(request, access, "trials/verify.html", whole_project=True, **context)


def _list(request: HttpRequest, access: Access, entries: QuerySet[AuditEntry], *, of_accounts: bool) -> HttpResponse:
    search = {name: searched(request, name) for name in ("record", "actor", "kind")}
    lookups = {"record": "record", "actor": "actor__icontains", "kind": "kind"}
    # A test run may have had another participant of the same name.
    every_run = searched(request, "runs") == "all"
    if search["record"] and not every_run:
        entries = entries.filter(run=access.project.run.number)
    entries = entries.filter(**{lookups[name]: text for name, text in search.items() if text})
    shown = paged(request, entries.order_by("-sequence"))
    sealed, reader = sealed_values(shown), Reader(access)
    records = access.records(Permission.READ_AUDIT).filter(name__in={entry.record for entry in shown})
    withdrawn = {(access.project.run.number, each.name) for each in records.filter(withdrawn=True)}

    def line(entry: AuditEntry) -> dict[str, Any]:
        read = reader.entry(entry, sealed)
        return {
            "entry": entry,
            "withdrawn": (entry.run, entry.record) in withdrawn,
            "label": wording.label(entry.kind),
            "said": read.description[:_MOST_LINES],
            "more": read.description[_MOST_LINES:],
            "reason": read.reason,
        }

    wanted = SIGN_IN_KINDS if of_accounts else registry.audit_kinds.keys() - {*SIGN_IN_KINDS, Kind.ACCOUNT_CHANGED}
    kinds = {kind: wording.label(kind) for kind in wanted}
    return page(
        request,
        access,
        "trials/audit.html",
        page_of=shown,
        lines=[line(entry) for entry in shown],
        kinds=sorted(kinds.items(), key=lambda pair: pair[1]),
        search=search,
        hides_runs=bool(search["record"]) and not every_run and access.project.run.number > 1,
        of_accounts=of_accounts,
        whole_project=access.may_everywhere(Permission.READ_AUDIT),
    )
