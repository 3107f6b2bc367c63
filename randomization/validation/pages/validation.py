"""The superusers' page that runs a validation, and offers the reports."""

from django.contrib import admin, messages
from django.core.exceptions import PermissionDenied
from django.http import FileResponse, Http404, HttpRequest, HttpResponseBase
from django.shortcuts import redirect, render

from trials.errors import Refusal

_REFRESH_SECONDS = 5


def validation(request: HttpRequest) -> HttpResponseBase:
    # It loads every check, which no other page needs.
    from randomization.validation import kept_reports
    from randomization.validation.report import FILES

    if not request.user.is_superuser:
        raise PermissionDenied
    if request.method == "POST":
        try:
            kept_reports.start(request.user.get_username())
        except Refusal as refusal:
            messages.warning(request, str(refusal))
        return redirect(request.path)
    is_running = kept_reports.is_running()
    reports = kept_reports.kept(latest_is_running=is_running)
    if wanted := request.GET.get("file"):
        files = {f"{it.folder.name}/{name}": it.folder / name for it in reports if it.is_written for name in FILES}
        if wanted not in files:
            raise Http404
        return FileResponse(files[wanted].open("rb"), as_attachment=True)
    context = {"title": "Validate this installation", "reports": reports, "is_running": is_running}
    response = render(request, "validation/runs.html", admin.site.each_context(request) | context)
    if is_running:
        response["Refresh"] = _REFRESH_SECONDS
    return response
