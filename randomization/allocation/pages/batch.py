from django.db.models import Count, Max
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from randomization.allocation.allocate import waiting
from randomization.allocation.batch import run_batch
from randomization.models import Randomization
from trials.access import Access
from trials.models import Job
from trials.roles import Permission
from trials.views.common import page, project_page
from trials.views.kept_answers import keep_answers
from trials.views.repeats import note_done, only_once


@project_page(Permission.RANDOMIZE_BATCH)
@only_once("That batch has been run already, so it was not run again.")
def batch(request: HttpRequest, access: Access) -> HttpResponse:
    Randomization.of(access).required_version()
    result = None
    if request.method == "POST" and (last := request.POST.get("last", "")).isdecimal():
        # Only those counted on the page that was confirmed: a record added since then is somebody's work in progress.
        result = run_batch(access, int(last[:18]))
        if isinstance(result, Job):
            return redirect(keep_answers(result, request.path).url)
        note_done(request)
    still = waiting(access).aggregate(count=Count("pk"), last=Max("pk"))
    return page(request, access, "allocation/batch.html", result=result, **still)
