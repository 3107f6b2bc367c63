from django.http import FileResponse, Http404, HttpRequest, HttpResponse
from django.utils import timezone

from trials.access import Access
from trials.actions.capture.exports import gets_released_codes
from trials.audit.secrecy import Secrecy
from trials.extensions import registry
from trials.roles import UNBLINDING, Permission
from trials.views.common import page, project_page
from trials.views.csv_response import csv_response


@project_page(Permission.EXPORT_RECORDS, Permission.READ_AUDIT)
def downloads(request: HttpRequest, access: Access) -> HttpResponse:
    offered = sorted(
        (each for each in registry.downloads if access.may(each.permission) and each.applies(access)),
        key=lambda each: each.label,
    )
    return page(
        request,
        access,
        "trials/downloads.html",
        ordinary=[each for each in offered if not each.unblinded],
        unblinded=[each for each in offered if each.unblinded],
        is_blinded=Secrecy(access.project).is_blinded,
        gets_released_codes=gets_released_codes(access),
    )


@project_page()
def download(request: HttpRequest, access: Access, name: str) -> FileResponse:
    wanted = next((each for each in registry.downloads if each.name == name), None)
    if wanted is None:
        raise Http404
    access.require(wanted.permission)
    # Until the codes are released, an ordinary file is blind even in a statistician's hands, so it can be passed on.
    table = wanted.table(access if wanted.unblinded else access.without(UNBLINDING))
    if not wanted.unblinded and name != "dictionary" and gets_released_codes(access):
        name += "-codes-released-unblinded"
    return csv_response(table, f"{access.project.slug}-{name}-{timezone.now():%Y-%m-%d}.csv")
