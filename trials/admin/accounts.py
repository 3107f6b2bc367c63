"""Accounts and the sign-in trail, for superusers."""

from typing import Any

from django.contrib import admin
from django.contrib.auth import admin as auth_admin
from django.contrib.auth.models import Group, User
from django.db.models import QuerySet
from django.http import HttpRequest

from trials.actions.members import note_account_change
from trials.audit import wording
from trials.models import AuditEntry
from trials.models.audit import SIGN_IN_CHAIN

admin.site.unregister([Group, User])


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

    fieldsets = [
        (None, {"fields": ["username", "password"]}),
        ("Person", {"fields": ["first_name", "last_name", "email"]}),
        ("Standing", {"fields": ["is_active", "is_staff", "is_superuser"]}),
    ]
    list_filter = ["is_active", "is_superuser"]

    def get_readonly_fields(self, request: HttpRequest, obj: Any = None) -> list[str]:
        return ["username"] if obj else []

    def log_addition(self, request: HttpRequest, obj: Any, message: Any) -> Any:
        note_account_change(request.user.get_username(), obj.username, "created")
        return super().log_addition(request, obj, message)

    def log_change(self, request: HttpRequest, obj: Any, message: Any) -> Any:
        entry = super().log_change(request, obj, message)
        standing = f"active: {obj.is_active}, staff: {obj.is_staff}, superuser: {obj.is_superuser}"
        note_account_change(request.user.get_username(), obj.username, f"{entry.get_change_message()} Now {standing}")
        return entry


@admin.register(AuditEntry)
class SignInAdmin(ForSuperusers, admin.ModelAdmin):
    """Projects' trails are not here: being a superuser does not make somebody a monitor."""

    list_display = ["sequence", "at", "actor", "what"]
    fields = ["sequence", "at", "actor", "what", "hash"]
    search_fields = ["actor"]
    ordering = ["-sequence"]

    def get_queryset(self, request: HttpRequest) -> QuerySet[AuditEntry]:
        return super().get_queryset(request).filter(chain=SIGN_IN_CHAIN)

    def has_add_permission(self, request: HttpRequest) -> bool:
        return False

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def what(self, entry: AuditEntry) -> str:
        return f"{wording.label(entry.kind)}. {' '.join(wording.describe(entry, {}))}"
