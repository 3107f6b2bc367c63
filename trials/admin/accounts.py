"""Accounts and the sign-in trail, for superusers."""

from contextlib import nullcontext
from typing import Any

from django.contrib import admin, messages
from django.contrib.admin.utils import unquote
from django.contrib.auth import admin as auth_admin
from django.contrib.auth.models import Group, User
from django.db import transaction
from django.db.models import Exists, OuterRef, QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils.html import escape
from django_otp.plugins.otp_static.models import StaticDevice
from django_otp.plugins.otp_totp.models import TOTPDevice

from trials.accounts import credentials, custody, lockout, mail
from trials.actions.people.members import note_account_change
from trials.audit import wording
from trials.models import AuditEntry
from trials.models.audit import SIGN_IN_CHAIN

# django-otp's pages would let a superuser read, replace or remove anybody's second factor.
admin.site.unregister([Group, User, StaticDevice, TOTPDevice])
_OWNERS_FIELDS = ("first_name", "last_name", "email")


class ForSuperusers:
    def has_module_permission(self, request: HttpRequest) -> bool:
        return bool(request.user.is_superuser)

    def has_view_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return self.has_module_permission(request)

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False


@admin.register(User)
class UserAdmin(ForSuperusers, auth_admin.UserAdmin):
    """The audit trail knows people by username, so an account is never renamed or deleted, only made inactive."""

    list_display = ["username", "email", "first_name", "last_name", "is_active", "locked_out"]
    list_filter = ["is_active", "is_superuser"]
    actions = ["lift_lockouts"]

    def get_queryset(self, request: HttpRequest) -> QuerySet[User]:
        users: QuerySet[User] = super().get_queryset(request)
        return users.annotate(is_locked_out=Exists(lockout.in_force(OuterRef("username"))))

    def get_fieldsets(self, request: HttpRequest, obj: Any = None) -> Any:
        if obj is None:
            return super().get_fieldsets(request, obj)
        read_only, standing = _why_read_only(request, obj), ["is_active", "is_staff", "is_superuser"]
        fields = ["email", "in_whose_hands"] if read_only else ["password", "email", "in_whose_hands"]
        return [
            (None, {"fields": ["username", "first_name", "last_name"]}),
            ("Signing in", {"fields": fields, "description": escape(read_only)}),
            ("Standing", {"fields": standing, "description": _why_cannot_activate(obj)}),
        ]

    def get_readonly_fields(self, request: HttpRequest, obj: Any = None) -> list[str]:
        if obj is None:
            return []
        fields = ["username", "in_whose_hands", *(_OWNERS_FIELDS if _why_read_only(request, obj) else ())]
        return [*fields, "is_active"] if _why_cannot_activate(obj) else fields

    def user_change_password(self, request: HttpRequest, id: str, form_url: str = "") -> HttpResponse:
        # One transaction for the check, the change and its entry. A GET must not take SQLite's write lock.
        with transaction.atomic() if request.method == "POST" else nullcontext():
            user = self.get_object(request, unquote(id))
            if user and self.has_change_permission(request, user) and (read_only := _why_read_only(request, user)):
                messages.error(request, read_only)
                return redirect("admin:auth_user_change", user.pk)
            return super().user_change_password(request, id, form_url)

    def save_model(self, request: HttpRequest, obj: User, form: Any, change: bool) -> None:
        actor = request.user.get_username()
        if not change:
            obj.save()
            note_account_change(actor, obj.username, "created")
            if obj.has_usable_password():
                custody.note_password(obj, actor, "password set")
            return
        # Saving every column could put back a password that its owner has just changed.
        obj.save(update_fields=set(form.changed_data).difference(_OWNERS_FIELDS))
        stored = User.objects.get(pk=obj.pk)
        if {"first_name", "last_name"}.intersection(form.changed_data):
            credentials.set_name(stored, obj.first_name, obj.last_name, actor)
        if "email" in form.changed_data:
            credentials.set_email(stored, obj.email, actor)

    def log_change(self, request: HttpRequest, obj: Any, message: Any) -> Any:
        entry, actor = super().log_change(request, obj, message), request.user.get_username()
        if request.resolver_match and request.resolver_match.url_name == "auth_user_password_change":
            change = "password set" if obj.has_usable_password() else "password removed"
            custody.note_password(obj, actor, change)
            mail.tell_of_change(obj, f"{change} by {actor}")
        else:
            standing = f"active: {obj.is_active}, staff: {obj.is_staff}, superuser: {obj.is_superuser}"
            note_account_change(actor, obj.username, f"{entry.get_change_message()} Now {standing}")
        return entry

    @admin.display(description="History")
    def in_whose_hands(self, user: User) -> str:
        return custody.describe(user)

    @admin.display(ordering="is_locked_out")
    def locked_out(self, user: Any) -> str:
        return "Locked out" if user.is_locked_out else ""

    @admin.action(description="Lift lockouts", permissions=["change"])
    def lift_lockouts(self, request: HttpRequest, users: QuerySet[User]) -> None:
        lifted = [user.username for user in users if lockout.lift(user, request.user.get_username())]
        messages.success(request, f"Lifted for {', '.join(lifted)}." if lifted else "None of them was locked out.")


def _why_cannot_activate(user: User) -> str:
    """Why this account cannot be made active here, or "". One person could otherwise restore a role that takes two."""
    if user.is_active or not custody.holds_guarded_role(user):
        return ""
    return "To make it active, first remove its trusted roles in live trials. A second person must approve them anew."


def _why_read_only(request: HttpRequest, user: User) -> str:
    """Why the account's name, password and email cannot be changed here, if they cannot."""
    if user.pk == request.user.pk:
        return "Change your own name, password and email on your account page, which asks for your present password."
    return custody.GUARDED if custody.is_guarded(user) else ""


@admin.register(AuditEntry)
class SignInAdmin(ForSuperusers, admin.ModelAdmin):
    """Projects' trails are not here: being a superuser does not make somebody a monitor."""

    list_display = ["sequence", "at", "actor", "what"]
    fields = ["sequence", "at", "actor", "what", "hash"]
    search_fields = ["actor"]
    ordering = ["-sequence"]

    def get_queryset(self, request: HttpRequest) -> QuerySet[AuditEntry]:
        return super().get_queryset(request).filter(chain=SIGN_IN_CHAIN)

    has_add_permission = has_change_permission = ForSuperusers.has_delete_permission

    def what(self, entry: AuditEntry) -> str:
        return f"{wording.label(entry.kind)}. {' '.join(wording.describe(entry, {}))}"
