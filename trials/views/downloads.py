from django.http import FileResponse, Http404, HttpRequest, HttpResponse

from trials.access import Access
from trials.actions.capture.exports import gets_released_codes
from trials.audit.secrecy import Secrecy
from trials.extensions import registry
from trials.roles import UNBLINDING, Permission
from trials.views.common import page, project_page
from trials.views.csv_response import csv_response


@project_page(Permission.EXPORT_RECORDS, Permission.READ_AUDIT)
def downloads(request: HttpRequest, access: Access) -> HttpResponse:
    allowed = sorted((each for each in registry.downloads if access.may(each.permission)), key=lambda each: each.label)
    offered = [(each, about) for each in allowed for about in registry.offered(each, access)]
    return page(
        request,
        access,
        "trials/downloads.html",
        ordinary=[(each, about) for each, about in offered if not each.unblinded],
        unblinded=[(each, about) for each, about in offered if each.unblinded],
        has_several=len(registry.randomizations(access.project)) > 1,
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
    if wanted.per_randomization and len(registry.randomizations(access.project)) > 1:
        name = f"{access.randomization}-{name}"
    return csv_response(table, f"{access.project.slug}-{name}-{access.project.today()}.csv")
