"""Connecting to REDCap takes a superuser: it makes this server call an address, and hands it results."""

from typing import Any

from django import forms
from django.contrib import admin, messages
from django.contrib.admin.widgets import AdminTextInputWidget
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import URLPattern, path, reverse

from randomization.connector import connecting
from randomization.connector.triggers import trigger_path
from randomization.models import RedcapConnection
from trials.errors import Refusal


class ConnectForm(forms.Form):
    slug = forms.SlugField(
        label="Project's short name",
        max_length=50,
        widget=AdminTextInputWidget,
        help_text="That of a project here, or a new one, such as aspirin-trial.",
    )
    url = forms.CharField(
        label="REDCap's API", widget=AdminTextInputWidget, help_text="Such as https://redcap.example.org/api/"
    )
    token = forms.CharField(
        label="API token",
        widget=forms.PasswordInput({"class": "vTextField", "autocomplete": "new-password"}),
        help_text="Its user needs API Export, API Import/Update, Logging and Full Data Set rights, and must be in no "
        "data access group. It is never shown again.",
    )
    own_randomization_field = forms.SlugField(
        label="REDCap's own randomization",
        required=False,
        max_length=100,
        widget=AdminTextInputWidget,
        help_text="Only if that is switched on as well: the field that it fills.",
    )


@admin.register(RedcapConnection)
class ConnectionAdmin(admin.ModelAdmin):
    def has_module_permission(self, request: Any) -> bool:
        return bool(request.user.is_superuser)

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def get_urls(self) -> list[URLPattern]:
        guard, prefix = self.admin_site.admin_view, "randomization_redcapconnection"
        return [
            path("", guard(self._connections), name=f"{prefix}_changelist"),
            path("add/", guard(self._connect), name=f"{prefix}_add"),
        ]

    def _connections(self, request: Any) -> HttpResponse:
        _require_superuser(request)
        connected = RedcapConnection.objects.filter(project__kept_in_redcap=True).select_related("project__current_run")
        if request.method == "POST":
            project = get_object_or_404(
                connected, project__slug=request.POST.get("disconnect", "").replace("\x00", "")
            ).project
            if request.POST.get("sure"):
                try:
                    connecting.disconnect(project, request.user.get_username())
                    messages.success(request, f"{project} is disconnected, and its token forgotten.")
                except Refusal as refusal:
                    messages.error(request, str(refusal))
            return redirect(request.path)
        address = request.build_absolute_uri
        rows = [
            (each, address(trigger_path(each)), address(reverse("redcap_record", args=[each.project.slug])))
            for each in connected.order_by("project__title", "pk")
        ]
        context = self.admin_site.each_context(request) | {"title": "REDCap connections", "rows": rows}
        return render(request, "connector/admin_list.html", context)

    def _connect(self, request: Any) -> HttpResponse:
        _require_superuser(request)
        earlier = RedcapConnection.objects.filter(project__slug=request.GET.get("project", "").replace("\x00", ""))
        initial: dict[str, Any] = dict(earlier.values("url", "own_randomization_field").first() or {})
        form = ConnectForm(request.POST or None, initial={**initial, "slug": request.GET.get("project", "")})
        if form.is_valid():
            try:
                connection, warnings = connecting.connect(
                    **form.cleaned_data, actor=request.user.get_username(), user=request.user
                )
            except Refusal as refusal:
                form.add_error(None, [refusal.summary, *refusal.problems])
            else:
                messages.success(
                    request, f"{connection.project} is connected. Now paste the trigger's address into REDCap."
                )
                for warning in warnings:
                    messages.warning(request, warning)
                return redirect("admin:randomization_redcapconnection_changelist")
        intro = (
            "The project takes its dictionary, events and sites from REDCap. Its records are then entered there, and "
            "are read-only here."
        )
        context = {"title": "Connect to REDCap", "button": "Connect", "intro": intro, "form": form}
        return render(request, "admin/ask.html", self.admin_site.each_context(request) | context)


def _require_superuser(request: Any) -> None:
    if not request.user.is_superuser:
        raise PermissionDenied
