from collections.abc import Callable
from functools import wraps
from typing import Any

from django.contrib import admin
from django.contrib.auth.decorators import login_not_required
from django.contrib.auth.views import redirect_to_login
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import URLPattern, URLResolver, reverse
from django.utils.decorators import method_decorator

from trials.access import designed_by, may_set_up
from trials.accounts.requirement import ask_for_second_factor, has_passed_second_factor

# These look objects up by id in any table, with no regard to whose project they are in; nothing here uses them.
_UNUSED_ROUTES = ("autocomplete", "view_on_site", "password_change_done")


class SetupSite(admin.AdminSite):
    site_header = site_title = "Trialdraw set-up"
    index_title = "Projects and accounts"
    enable_nav_sidebar = False

    def has_permission(self, request: HttpRequest) -> bool:
        return may_set_up(request.user)

    def admin_view(self, view: Callable[..., Any], cacheable: bool = False) -> Any:
        """Ask for a second factor if any of the user's projects requires one, since admin pages span projects."""

        @wraps(view)
        def checked(request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
            if view != self.logout and not has_passed_second_factor(request):
                project = designed_by(request.user).filter(require_second_factor=True).first()
                if project:
                    return ask_for_second_factor(request, project)
            return view(request, *args, **kwargs)

        return super().admin_view(checked, cacheable)

    def get_urls(self) -> list[URLPattern | URLResolver]:
        return [route for route in super().get_urls() if getattr(route, "name", "") not in _UNUSED_ROUTES]

    @method_decorator(login_not_required)
    def login(self, request: HttpRequest, extra_context: dict[str, Any] | None = None) -> HttpResponse:
        """Redirect to the app's own sign-in page, so that its lockout and second factor cannot be bypassed."""
        if not request.user.is_authenticated:
            return redirect_to_login(request.GET.get("next") or reverse("admin:index"))
        if not self.has_permission(request):
            raise PermissionDenied
        return redirect("admin:index")

    def password_change(self, request: HttpRequest, extra_context: dict[str, Any] | None = None) -> Any:
        return redirect("change_password")
