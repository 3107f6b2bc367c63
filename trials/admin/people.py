"""Sites and members."""

from typing import Any

from django import forms
from django.contrib import admin
from django.contrib.auth.models import User
from django.db.models import QuerySet
from django.http import HttpRequest

from trials.actions.members import create_user
from trials.admin.scoped import ProjectFilter, ScopedAdmin, ScopedForm
from trials.models import Member, Site
from trials.models.projects import time_zones
from trials.roles import WHOLE_PROJECT_ROLES


class SiteForm(ScopedForm):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.offer("time_zone", {zone: zone for zone in time_zones()}, "The project's")

    def clean_code(self) -> Any:
        return self.unused("code", self.project.sites.all())


@admin.register(Site)
class SiteAdmin(ScopedAdmin):
    form = SiteForm
    fields = ["code", "name", "time_zone"]
    list_display = ["code", "name", "time_zone", "project"]
    list_select_related = ["project"]
    search_fields = ["code", "name"]

    def get_readonly_fields(self, request: HttpRequest, obj: Site | None = None) -> list[str]:
        # Records' values, the counts and the audit trail all know a site by its code.
        return ["code"] if obj else []


class MemberForm(ScopedForm):
    # Typed, not chosen: a list would show the people of every other project on the server.
    username = forms.CharField(max_length=150, help_text="An existing account's, or a new one.")
    password = forms.CharField(
        label="First password",
        required=False,
        strip=False,
        widget=forms.PasswordInput({"autocomplete": "new-password"}, render_value=True),
        help_text="Only for a new account. Ask them to change it when they first sign in.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        sites: Any = self.fields["sites"]
        sites.queryset = self.project.sites.all()
        if self.instance.pk:
            del self.fields["username"], self.fields["password"]

    def clean(self) -> dict[str, Any]:
        super().clean()
        data = self.cleaned_data
        username = self.instance.user.username if self.instance.pk else data.get("username")
        if "username" in data and User.objects.filter(username=username).exists() == bool(data.get("password")):
            taken = "This account exists already and keeps its own password, so leave this blank."
            self.add_error(
                "password", taken if data.get("password") else "This is a new account, so it needs a password."
            )
        others = self.project.members.exclude(pk=self.instance.pk)
        if others.filter(user__username=username or "", role=data.get("role", "")).exists():
            self.add_error("role", f"{username} already has this role here.")
        if data.get("role") in WHOLE_PROJECT_ROLES and not data.get("sites"):
            data["all_sites"] = True
        if bool(data.get("sites")) == bool(data.get("all_sites")):
            self.add_error("all_sites", "Either tick this, or choose sites below.")
        return data


@admin.register(Member)
class MemberAdmin(ScopedAdmin):
    form = MemberForm
    filter_horizontal = ["sites"]
    list_display = ["user", "role", "where", "project"]
    list_filter = [ProjectFilter, "role"]
    search_fields = ["user__username"]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Member]:
        return super().get_queryset(request).select_related("user", "project").prefetch_related("sites")

    def get_fields(self, request: HttpRequest, obj: Any = None) -> list[Any]:
        return [*([] if obj else ["username", "password"]), "role", "all_sites", "sites"]

    def save_model(self, request: Any, obj: Member, form: Any, change: bool) -> None:
        if not change:
            username, password = form.cleaned_data["username"], form.cleaned_data["password"]
            request.project.locked()  # Before the sign-in trail's lock, as everywhere else, so the two cannot deadlock.
            existing = User.objects.filter(username=username).first()
            obj.user = existing or create_user(username, request.user.get_username(), password=password)
        super().save_model(request, obj, form, change)

    @admin.display(description="Sites")
    def where(self, member: Member) -> str:
        names = [str(site) for site in member.sites.all()]
        return "All" if member.all_sites else ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)
