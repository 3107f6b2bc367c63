import json

from django.db.models import Exists, OuterRef
from django.http import Http404, HttpRequest, HttpResponse

from randomization.allocation.gate import is_blinded, look, sees_arms
from randomization.allocation.method import method_of
from randomization.kits.pages.kits import has_kits
from randomization.models import Allocation, Randomization, version_shown
from trials.access import Access
from trials.models import schema_of
from trials.roles import Permission
from trials.search import Search
from trials.views.common import page, paged, project_page, searched


@project_page(Permission.LIST_ALLOCATIONS)
def allocations(request: HttpRequest, access: Access) -> HttpResponse:
    """List the allocations. Searching and sorting use only what everyone on the page may see."""
    project = access.project
    query, site = searched(request, "q"), searched(request, "site")
    own = Randomization.of(access).allocations
    rows = access.narrow(own.order_by("-number"), Permission.LIST_ALLOCATIONS, "record__site")
    randomized = access.records(Permission.LIST_ALLOCATIONS).filter(Exists(own.filter(record=OuterRef("pk"))))
    if site:
        rows, randomized = rows.filter(record__site__code=site), randomized.filter(site__code=site)
    search = Search(access, query, randomized) if query else None
    shown = paged(request, search.records() if search else rows.values_list("record", flat=True))
    matches = search.matches(list(shown)) if search else {}
    record_ids = list(matches if search else shown)
    visible = look(access, rows.filter(record__in=record_ids), where="list of allocations")
    sites = {each.pk: each for each in access.sites(Permission.LIST_ALLOCATIONS)}
    has_visits = bool((version := version_shown(access)) and version.spec.visits)
    lines = [
        {
            "seen": seen,
            "matches": matches.get(seen.record_id),
            "site": (at := sites.get(seen.site_id or 0)),
            "zone": project.zone(at),
            "may_open": access.may_at(Permission.READ_RECORDS, seen.site_id),
            "has_visits": has_visits and access.may_at(Permission.DISPENSE, seen.site_id),
            "may_replace": access.may_at(Permission.REPLACE_KIT, seen.site_id)
            and not seen.withdrawn
            and not project.is_locked,
        }
        for seen in sorted(visible, key=lambda each: record_ids.index(each.record_id))
    ]
    return page(
        request,
        access,
        "allocation/allocations.html",
        page_of=shown,
        lines=lines,
        sites=[(each.code, each.name) for each in sites.values()],
        search={"q": query, "site": site},
        exact_matches=len(search.exact) if search else 0,
        all_sites=access.may_everywhere(Permission.LIST_ALLOCATIONS),
        shows_arms=sees_arms(access),
        has_kits=has_kits(access),
        blinded=is_blinded(access),
        has_diagnostics=access.may(Permission.SEE_CONCEALED),
    )


@project_page(Permission.SEE_CONCEALED)
def diagnostics(request: HttpRequest, access: Access, number: int) -> HttpResponse:
    project, schema = access.project, schema_of(access.project)
    wanted = Randomization.of(access).allocations.filter(number=number)
    found = look(access, wanted, where="diagnostics page", diagnostics=True)
    if not found:
        raise Http404
    (seen,) = found
    details = {} if seen.source == Allocation.Source.IMPORTED else json.loads(seen.diagnostics or "{}")
    return page(
        request,
        access,
        "allocation/diagnostics.html",
        seen=seen,
        zone=project.zone(),
        inputs=[
            (schema.title(reference), schema.display(reference, value)) for reference, value in seen.inputs.items()
        ],
        explanation=method_of(seen.design).explain(seen, details, schema) if details and not seen.same_arm_as else "",
        stored=json.dumps(details, indent=2, ensure_ascii=False) if details else seen.diagnostics,
    )
