"""Sites and members."""

from typing import Any

from django import forms
from django.contrib import admin, messages
from django.contrib.admin.widgets import AdminEmailInputWidget, AdminTextInputWidget
from django.contrib.auth.models import User
from django.db.models import QuerySet
from django.http import HttpRequest
from django.shortcuts import redirect
from django.urls import reverse

from trials.access import Access
from trials.accounts import credentials
from trials.actions.people import grants
from trials.actions.people.members import create_user
from trials.admin.scoped import ProjectFilter, ScopedAdmin, ScopedForm
from trials.dictionary.checks import some_of
from trials.models import Member, Site
from trials.models.projects import one_line, time_zones
from trials.roles import GUARDED_ROLES, WHOLE_PROJECT_ROLES

_ACCOUNT_FIELDS = ("username", "password", "name", "email")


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
    name = forms.CharField(
        required=False,
        max_length=150,
        validators=[one_line],
        widget=AdminTextInputWidget,
        help_text="Only for a new account. It stands on their signatures.",
    )
    email = forms.EmailField(
        label="Email address",
        required=False,
        max_length=254,
        widget=AdminEmailInputWidget,
        help_text="Only for a new account. Without one they get no notice of an allocation, a request or a code break.",
    )
    reason = forms.CharField(
        required=False,
        max_length=500,
        widget=AdminTextInputWidget,
        help_text="The trial is live, so any role but site staff and monitor needs a reason and a second person.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        sites: Any = self.fields["sites"]
        sites.queryset = self.project.sites.all()
        if self.instance.pk:
            for name in _ACCOUNT_FIELDS:
                del self.fields[name]

    def clean(self) -> dict[str, Any]:
        super().clean()
        data = self.cleaned_data
        username = self.instance.user.username if self.instance.pk else data.get("username")
        if "username" in data:
            self._check_account(exists=User.objects.filter(username=username).exists())
        others = self.project.members.exclude(pk=self.instance.pk)
        if others.filter(user__username=username or "", role=data.get("role", "")).exists():
            self.add_error("role", f"{username} already has this role here.")
        is_changed = self.instance.pk and "role" in self.changed_data
        if is_changed and self.project.run.is_live and data.get("role") in GUARDED_ROLES:
            self.add_error("role", "This role takes a second person. Add it as a new member, and remove the old one.")
        if data.get("role") in WHOLE_PROJECT_ROLES and not data.get("sites"):
            data["all_sites"] = True
        if bool(data.get("sites")) == bool(data.get("all_sites")):
            self.add_error("all_sites", "Either tick this, or choose sites below.")
        return data

    def _check_account(self, *, exists: bool) -> None:
        """An existing account may serve other projects, and whoever sets its address can reset its password."""
        for name in ("password", "name", "email") if exists else ():
            if self.cleaned_data.get(name):
                self.add_error(name, f"This account exists already and keeps its own {name}, so leave this blank.")
        if not (exists or self.cleaned_data.get("password")):
            self.add_error("password", "This is a new account, so it needs a password.")


def _new_account(typed: dict[str, Any], actor: str) -> User:
    user = create_user(typed["username"], actor, password=typed["password"])
    credentials.set_full_name(user, typed["name"], actor)
    if typed["email"]:
        credentials.set_email(user, typed["email"], actor)
    return user


@admin.register(Member)
class MemberAdmin(ScopedAdmin):
    form = MemberForm
    filter_horizontal = ["sites"]
    readonly_fields = ["name_and_address"]
    changes_when_locked = True
    list_display = ["user", "name_and_address", "role", "where", "project"]
    list_filter = [ProjectFilter, "role"]
    search_fields = ["user__username"]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Member]:
        return super().get_queryset(request).select_related("user", "project").prefetch_related("sites")

    def get_fields(self, request: HttpRequest, obj: Any = None) -> list[Any]:
        why = ["reason"] if request.project.run.is_live else []  # type: ignore[attr-defined]
        return [*(["name_and_address"] if obj else _ACCOUNT_FIELDS), "role", "all_sites", "sites", *why]

    def save_model(self, request: Any, obj: Member, form: Any, change: bool) -> None:
        if not change:
            request.project.locked()  # Before the sign-in trail's lock, as everywhere else, so the two cannot deadlock.
            existing = User.objects.filter(username=form.cleaned_data["username"]).first()
            obj.user = existing or _new_account(form.cleaned_data, request.user.get_username())
        grant = grants.Grant(obj.user.username, obj.role, [site.code for site in form.cleaned_data["sites"]])
        request.proposal = None
        if grants.needs_approval(request.project.locked(), grant, GUARDED_ROLES):
            access = Access.of(request.user, request.project)
            request.proposal = grants.propose(access, grant, reason=form.cleaned_data["reason"])
        else:
            super().save_model(request, obj, form, change)

    def save_related(self, request: Any, form: Any, formsets: Any, change: bool) -> None:
        if not request.proposal:
            super().save_related(request, form, formsets, change)

    def construct_change_message(self, request: Any, form: Any, formsets: Any, add: bool = False) -> Any:
        return [] if request.proposal else super().construct_change_message(request, form, formsets, add)

    def log_addition(self, request: Any, obj: Any, message: Any) -> Any:
        return None if request.proposal else super().log_addition(request, obj, message)

    def response_add(self, request: Any, obj: Any, post_url_continue: str | None = None) -> Any:
        if not obj.user.email:
            advice = "They can add one on their account's page, or a superuser can under Users."
            messages.warning(request, f"The account {obj.user} has no email address, and so gets no notices. {advice}")
        return self._waiting(request) or super().response_add(request, obj, post_url_continue)

    def response_change(self, request: Any, obj: Any) -> Any:
        return self._waiting(request) or super().response_change(request, obj)

    def _waiting(self, request: Any) -> Any:
        if not request.proposal:
            return None
        messages.warning(
            request, f"Not granted yet. A second person must approve it, under Status: {request.proposal}."
        )
        return redirect(f"{reverse('admin:trials_member_changelist')}?project={request.project.pk}")

    @admin.display(description="Name and email address")
    def name_and_address(self, member: Member) -> str:
        return ", ".join(filter(None, [member.user.get_full_name(), member.user.email or "no address, so no notices"]))

    @admin.display(description="Sites")
    def where(self, member: Member) -> str:
        return "All" if member.all_sites else some_of([str(site) for site in member.sites.all()], 5)
