"""/api/: who is asking, and for what."""

from django.contrib.auth.decorators import login_not_required
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponseBase
from django.shortcuts import render
from django.urls import reverse
from django.views.decorators.cache import never_cache
from django.views.decorators.csrf import csrf_exempt

from trials.access import Access
from trials.actions.people import tokens
from trials.errors import Refusal
from trials.extensions import registry
from trials.models import Project
from trials.redcap import answers, records, structure
from trials.redcap.parameters import Parameters
from trials.redcap.write_parameters import refuse_what_would_be_ignored
from trials.tables import TableError

_NO_PARAMETERS = (
    "Nothing was done: this request came as a GET, with no parameters. Send them by POST. If you did, a proxy has "
    "redirected the request, so check the address, and whether it should begin with https."
)


# Only the token counts here and never a cookie, so there is no request to forge.
@csrf_exempt
@login_not_required
@never_cache
def api(request: HttpRequest) -> HttpResponseBase:
    if request.method == "GET" and not request.GET:
        return _page(request)
    if request.method != "POST":
        refusal = answers.error(answers.JSON, 405, "Send the parameters by POST. A token in an address gets logged.")
        refusal["Allow"] = "GET, POST"
        return refusal
    kind = answers.JSON
    try:
        asked = Parameters(request)
        kind = asked.error_format()
        request.error_format = kind  # type: ignore[attr-defined]
        access = tokens.access_of(asked.get("token", ""))
        if asked.is_partial:
            asked = Parameters(request, has_good_token=True)
        if asked.get("content") == "record":
            refuse_what_would_be_ignored(asked, request.GET)
        return _answer(access, asked)
    except PermissionDenied as denial:
        return answers.error(kind, 403, str(denial) or "Your roles do not allow that, at least at this site.")
    except (Refusal, TableError) as refusal:
        return answers.error(kind, 400, str(refusal))


def _page(request: HttpRequest) -> HttpResponseBase:
    """Answer a bare GET. Only somebody signed in gets status 200, since a proxy's redirect turns a POST into a GET."""
    is_signed_in = request.user.is_authenticated
    if not is_signed_in and "text/html" not in request.headers.get("Accept", ""):
        # The format that it wanted was lost with its parameters. This one cannot pass for JSON, or for CSV.
        refusal = answers.error(answers.CSV, 405, _NO_PARAMETERS)
        refusal["Allow"] = "POST"
        return refusal
    own = Project.objects.filter(members__user_id=request.user.pk or 0).distinct()
    context = {"projects": own, "address": request.build_absolute_uri(reverse("api"))}
    return render(request, "trials/api.html", context, status=200 if is_signed_in else 403)


def _answer(access: Access, asked: Parameters) -> HttpResponseBase:
    content, is_import = asked.get("content", ""), "data" in asked
    if content != "record" and content not in structure.CONTENTS:
        known = ", ".join(["record", *structure.CONTENTS])
        raise Refusal(f'The content "{content[:60]}" is not supported. These are: {known}.')
    reply = asked.choice("returnFormat" if asked.get("returnFormat") else "format", ("json", "csv", "xml"))
    if content != "record":
        if is_import or asked.get("action", "export") != "export":
            raise Refusal(f"The API only reads {content}. A designer changes the set-up, in the admin.")
        return structure.CONTENTS[content](access, asked, asked.choice("format", answers.FORMATS))
    usual = ("import", "export") if is_import else ("export", "import")
    action = asked.choice("action", (*usual, *registry.api_actions))
    if is_import and action != "import":
        raise Refusal(f"action={action} does not store data. Import the data in a request of its own.")
    if action == "export":
        return records.export(access, asked, asked.choice("format", answers.FORMATS))
    if reply not in answers.FORMATS:
        raise Refusal("XML is not supported. Use json or csv.")
    if action == "import":
        return records.import_(access, asked, reply)
    answer = registry.api_actions[action](access, asked)
    return answers.error(reply, 400, answer["error"], answer) if "error" in answer else answers.one(reply, answer)
