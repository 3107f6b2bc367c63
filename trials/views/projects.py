from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.cache import never_cache

from trials.access import Access
from trials.accounts.sign_on.emergency import open_in_emergency
from trials.extensions import registry
from trials.grouping import grouped
from trials.models import Member
from trials.views.common import project_page


@open_in_emergency
@never_cache
def home(request: HttpRequest) -> HttpResponse:
    members = Member.objects.filter(user_id=request.user.pk or 0).select_related("project")
    in_order = members.order_by("project__title", "project_id", "role")
    roles = grouped((member.project, member.get_role_display()) for member in in_order)
    return render(request, "trials/home.html", {"projects": list(roles.items())})


@open_in_emergency
@project_page()
def project(request: HttpRequest, access: Access) -> HttpResponse:
    first, offered = registry.pages_for(access)[0]
    return redirect(first.route, offered[0].address)
