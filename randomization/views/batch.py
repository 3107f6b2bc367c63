from typing import Any

from django.db.models import Count, Max
from django.http import HttpRequest, HttpResponse

from randomization.actions.allocate import randomize, waiting
from randomization.actions.designs import required_version
from randomization.models import Allocation
from randomization.views import wording
from trials.access import Access
from trials.models import schema_of
from trials.roles import Permission
from trials.views.common import page, project_page

MOST_REFUSALS_SHOWN = 200


@project_page(Permission.RANDOMIZE_BATCH)
def batch(request: HttpRequest, access: Access) -> HttpResponse:
    project = access.project
    required_version(project)
    context: dict[str, Any] = {}
    if request.method == "POST" and (last := request.POST.get("last", "")).isdecimal():
        # Only those counted on the page that was confirmed: a record added since then is somebody's work in progress.
        outcomes = randomize(
            access, list(waiting(access).filter(pk__lte=int(last[:18]))), source=Allocation.Source.BATCH
        )
        refused = [(outcome.record, outcome.failure) for outcome in outcomes if outcome.failure]
        context["done"] = {"randomized": len(outcomes) - len(refused), "refused": len(refused)}
        context["refusals"] = [
            {
                "record": record,
                "url": wording.field_url(project, record, failure.field or "") or record.url(project),
                "reason": wording.reason(schema_of(project), failure),
            }
            for record, failure in refused[:MOST_REFUSALS_SHOWN]
        ]
    context |= waiting(access).aggregate(count=Count("pk"), last=Max("pk"))
    return page(request, access, "randomization/batch.html", **context)
