from django.contrib.auth.decorators import login_not_required
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.views.decorators.cache import never_cache
from django.views.decorators.csrf import csrf_exempt

from randomization.connector import triggers
from trials.errors import Refusal
from trials.redcap import answers


@csrf_exempt
@login_not_required
@never_cache
def trigger(request: HttpRequest, slug: str, secret: str) -> HttpResponse:
    """Never waits for REDCap, which may itself be waiting for this answer before it finishes a save."""
    connection = triggers.connection_for(slug, secret)
    if connection is None:
        return answers.text("This is not the address of a trigger. A superuser can see the right one.", 404)
    if not request.POST:
        return answers.text("This is the right address for the Data Entry Trigger.")
    try:
        triggers.receive(connection, request.POST.dict())
    except PermissionDenied as denial:
        return answers.text(denial, 403)
    except Refusal as refusal:
        return answers.text(refusal, 400)
    return answers.text("Received.")
