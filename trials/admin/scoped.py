"""The base of every admin page: it shows only the designer's own projects, and saves through one audited change."""

import re
from typing import Any, ClassVar
from urllib.parse import parse_qs

from django import forms
from django.contrib import admin, messages
from django.contrib.admin.widgets import AdminTextInputWidget
from django.db import models
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render

from trials.access import designed_by, may_set_up
from trials.actions.set_up.configuration import ConfigurationChange, refuse_change_when_locked
from trials.actions.set_up.consequences import NeedsSecondPerson, ReplacesResults, Unconfirmed
from trials.admin.confirmation import Confirmation, ask_second_person
from trials.admin.widgets import LongSelect
from trials.errors import Refusal
from trials.models import Project

ONE_LINE: Any = {models.TextField: {"widget": AdminTextInputWidget}}
_LINK = re.compile(r"\S+ relationship: \w+ object \(\d+\)")


class ScopedForm(forms.ModelForm):
    """Admin pages make a subclass for each request, and set these on it."""

    project: Project
    refusal: Refusal | None = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name, field in self.fields.items():
            # A one-line box would silently drop the line breaks of an imported label or formula.
            if "\n" in str(self.initial.get(name, "")):
                field.widget = forms.Textarea({"rows": 3})

    def clean(self) -> dict[str, Any] | None:
        if isinstance(self.refusal, Unconfirmed):
            raise forms.ValidationError(
                "Nothing was saved yet, as this affects stored data. Confirm it, and save again."
            )
        if self.refusal:
            raise forms.ValidationError([self.refusal.summary, *self.refusal.problems])
        for name, value in self.cleaned_data.items():
            if isinstance(value, str):
                self.cleaned_data[name] = value.replace("\r\n", "\n")
        return super().clean()

    def offer(self, name: str, choices: dict[str, str], blank: str = "---------") -> None:
        """Turns a text field into a choice. A value that is no longer on offer stays, so that it is not lost unseen."""
        if name in self.fields:
            field, current = self.fields[name], self.initial.get(name) or ""
            kept = {current: f"{current} (not on offer)"} if current and current not in choices else {}
            self.fields[name] = forms.ChoiceField(
                choices={"": blank} | choices | kept,
                required=field.required,
                label=field.label,
                help_text=field.help_text,
                initial=field.initial,
                widget=LongSelect({"aria-label": field.label}),
            )

    def unused(self, name: str, siblings: QuerySet[Any]) -> Any:
        value = self.cleaned_data[name]
        if siblings.filter(**{f"{name}__iexact": value}).exclude(pk=self.instance.pk).exists():
            raise forms.ValidationError(f"This project already has a {siblings.model._meta.verbose_name} {value}.")
        return value


class ProjectFilter(admin.SimpleListFilter):
    title = parameter_name = "project"

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        return [(str(project.pk), project.title) for project in designed_by(request.user)]

    def queryset(self, request: HttpRequest, queryset: QuerySet[Any]) -> QuerySet[Any]:
        return queryset if self.value() is None else queryset.filter(project=_as_id(self.value()))


class OpenToDesigners:
    """Opens an admin page to every designer. The queryset limits the rows; Django's model permissions are not used."""

    def has_module_permission(self, request: Any) -> bool:
        # Django asks for every model and every field of a page.
        if not hasattr(request, "may_set_up"):
            request.may_set_up = may_set_up(request.user)
        return bool(request.may_set_up)

    def has_view_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return self.has_module_permission(request)

    has_add_permission = has_change_permission = has_delete_permission = has_view_permission


class ScopedInline(OpenToDesigners, admin.TabularInline):
    formfield_overrides = ONE_LINE

    def get_formset(self, request: Any, obj: Any = None, **kwargs: Any) -> Any:
        formset: Any = super().get_formset(request, obj, **kwargs)
        formset.form.project = request.project
        # A column's header is no label to a screen reader.
        for field in formset.form.base_fields.values():
            getattr(field.widget, "widget", field.widget).attrs["aria-label"] = field.label
        formset.deletion_widget = forms.CheckboxInput({"aria-label": "Delete this row"})
        return formset


class ScopedAdmin(OpenToDesigners, admin.ModelAdmin):
    project_path = "project"
    form = ScopedForm
    formfield_overrides = ONE_LINE
    list_filter: ClassVar[Any] = [ProjectFilter]
    changes_when_locked = False
    list_per_page = 50
    actions = None
    change_form_template = "admin/scoped_form.html"
    change_list_template = "admin/scoped_list.html"

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        return super().get_queryset(request).filter(**{f"{self.project_path}__in": designed_by(request.user)})

    def adopt(self, obj: Any, project: Project) -> None:
        """Ties a new object to the project."""
        obj.project = project

    def named_project(self, request: HttpRequest) -> Project | None:
        from_list = parse_qs(request.GET.get("_changelist_filters", "")).get("project", [None])[0]
        named = request.GET.get("project") or from_list
        found = list(designed_by(request.user).filter(**({"pk": _as_id(named)} if named else {}))[:2])
        return found[0] if len(found) == 1 else None

    def changelist_view(self, request: HttpRequest, extra_context: dict[str, Any] | None = None) -> HttpResponse:
        project = self.named_project(request)
        context = {"project": project, "is_locked": self.is_locked(project)}
        return super().changelist_view(request, context | (extra_context or {}))

    def is_locked(self, project: Project | None) -> bool:
        return project is not None and project.is_locked and not self.changes_when_locked

    def add_view(self, request: Any, form_url: str = "", extra_context: dict[str, Any] | None = None) -> HttpResponse:
        request.project = self.named_project(request)
        if request.project is None and self.model is not Project:
            title = f"Add a {self.opts.verbose_name} to which project?"
            context = {"title": title, "projects": designed_by(request.user)}
            return render(request, "admin/choose_project.html", self.admin_site.each_context(request) | context)
        # Django would post to an address with only the list's filters in it.
        return super().add_view(request, form_url or request.get_full_path(), extra_context)

    def changeform_view(self, request: Any, *args: Any, **kwargs: Any) -> HttpResponse:
        try:
            try:
                return super().changeform_view(request, *args, **kwargs)
            except NeedsSecondPerson as refused:
                if not Confirmation.posted(request).covers(refused.consequences):
                    raise
                return ask_second_person(request, refused)
        except Refusal as refusal:
            # The save has been rolled back. Going round again shows why, above what was typed.
            request.refusal = refusal
            return super().changeform_view(request, *args, **kwargs)

    def get_object(self, request: Any, object_id: str, from_field: str | None = None) -> Any:
        obj = super().get_object(request, object_id, from_field)
        if obj is not None:
            request.project = obj if isinstance(obj, Project) else obj.project
        return obj

    def get_form(self, request: Any, obj: Any = None, change: bool = False, **kwargs: Any) -> Any:
        form: Any = super().get_form(request, obj, change, **kwargs)
        form.project, form.refusal = request.project, getattr(request, "refusal", None)
        return form

    def render_change_form(self, request: Any, context: dict[str, Any], *args: Any, **kwargs: Any) -> HttpResponse:
        context |= {"project": request.project, "opened_at": request.project and request.project.configuration_stamp}
        context["is_locked"] = self.is_locked(request.project)
        if isinstance(refusal := getattr(request, "refusal", None), Unconfirmed):
            context |= {"consequences": refusal.consequences, "confirmation": Confirmation.posted(request)}
        return super().render_change_form(request, context, *args, **kwargs)

    def begin_change(self, request: Any, *, is_edit: bool) -> None:
        """Start the audited change. Refuse a page opened before a colleague's change, which saving would undo."""
        request.change = ConfigurationChange(request.project, request.user.get_username())
        if not self.changes_when_locked:
            refuse_change_when_locked(request.change.project)
        stamp = request.change.project.configuration_stamp
        if is_edit and request.POST.get("_opened_at", stamp) != stamp:
            raise Refusal(
                "The project's set-up was changed after this page was opened, so nothing was saved.",
                ["Open the page again to see it as it is now; or save again, and this page's settings will stand."],
            )

    def save_model(self, request: Any, obj: Any, form: Any, change: bool) -> None:
        self.begin_change(request, is_edit=change)
        if not change:
            self.adopt(obj, request.project)
        obj.save()

    def save_related(self, request: Any, form: Any, formsets: Any, change: bool) -> None:
        super().save_related(request, form, formsets, change)
        self.finish_change(request)

    def finish_change(self, request: Any) -> None:
        consequences = request.change.finish(replace_results=True)
        # Checked here, since the page may have been edited again after its box was ticked.
        if not Confirmation.posted(request).covers(consequences):
            raise ReplacesResults(consequences)
        for warning in request.change.warnings:
            messages.warning(request, warning)

    def response_add(self, request: Any, obj: Any, post_url_continue: str | None = None) -> HttpResponse:
        if "_addanother" in request.POST:
            super().response_add(request, obj, post_url_continue)
            return redirect(request.get_full_path())
        return super().response_add(request, obj, post_url_continue)

    def delete_view(self, request: HttpRequest, object_id: str, extra_context: dict[str, Any] | None = None) -> Any:
        try:
            return super().delete_view(request, object_id, extra_context)
        except Refusal as refusal:
            messages.error(request, " ".join([refusal.summary, *refusal.problems]))
            return redirect(f"admin:{self.opts.app_label}_{self.opts.model_name}_change", object_id)

    def delete_model(self, request: HttpRequest, obj: Any) -> None:
        self.begin_change(request, is_edit=False)
        obj.delete()
        self.finish_change(request)

    def get_deleted_objects(self, objs: Any, request: Any) -> Any:
        """Django would list the records that protect a site, which a designer may not read."""
        if not self.changes_when_locked:
            refuse_change_when_locked(request.project)
        deleted, counts, _, protected = super().get_deleted_objects(objs, request)
        return _without_links(deleted), counts, set(), ["Records of this project"] if protected else []


def _without_links(listed: list[Any]) -> list[Any]:
    """Leave many-to-many rows out of a list of deletions. They have no names, and the summary counts them."""
    kept = [_without_links(each) if isinstance(each, list) else each for each in listed]
    return [each for each in kept if each and not _LINK.fullmatch(str(each))]


def _as_id(text: str | None) -> int:
    return int(text[:18]) if text and text.isdecimal() else 0
