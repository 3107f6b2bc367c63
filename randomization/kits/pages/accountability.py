"""Each kit's story, as far as its reader may know it."""

from django.db.models import Q
from django.http import FileResponse, HttpRequest, HttpResponse

from randomization.kits import accountability
from randomization.models import Randomization
from trials.access import Access
from trials.roles import Permission
from trials.views.common import page, paged, project_page, searched
from trials.views.csv_response import csv_response


@project_page(*accountability.READERS)
def stories(request: HttpRequest, access: Access) -> HttpResponse:
    kits, query = accountability.visible_kits(access, "accountability page"), searched(request, "q")
    shown = paged(request, kits.filter(Q(number__iexact=query) | Q(record__name=query)) if query else kits)
    told = accountability.stories(access, list(shown))
    return page(
        request,
        access,
        "kits/stories.html",
        kits=[(kit, told[kit.number]) for kit in shown],
        manages=access.may(Permission.MANAGE_KITS),
        search={"q": query},
        page_of=shown,
        zone=access.project.zone(),
    )


@project_page(*accountability.READERS)
def stories_file(request: HttpRequest, access: Access) -> FileResponse:
    name = f"{Randomization.of(access).file_prefix}-accountability.csv"
    return csv_response(accountability.export_stories(access), name)
