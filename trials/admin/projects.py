import io
import zipfile
from typing import Any

from django import forms
from django.contrib import admin, messages
from django.contrib.admin.widgets import AdminTextInputWidget
from django.http import FileResponse, HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import URLPattern, path, reverse

from trials.access import Access, designed_by, refuse_project_file
from trials.actions.set_up.configuration import ConfigurationChange
from trials.actions.set_up.project_file import export_project
from trials.actions.set_up.projects import open_run
from trials.admin.scoped import ScopedAdmin, ScopedForm
from trials.admin.set_up_imports import dictionary_page, project_file_page
from trials.dictionary.checks import schema_warnings, some_of
from trials.errors import Refusal
from trials.extensions import Link, registry
from trials.models import Field, Form, Member, Project, schema_of
from trials.models.projects import time_zones
from trials.roles import Permission, Role


class ProjectForm(ScopedForm):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.offer("time_zone", {zone: zone for zone in time_zones()})


class AfreshForm(forms.Form):
    reason = forms.CharField(max_length=500, widget=AdminTextInputWidget)


@admin.register(Project)
class ProjectAdmin(ScopedAdmin):
    project_path = "pk"
    form = ProjectForm
    fields = ["title", "slug", "time_zone", "require_second_factor"]
    list_display = ["title", "slug", "status"]
    list_filter = ["status"]
    search_fields = ["title", "slug"]
    change_form_template = "admin/project_form.html"
    change_list_template = "admin/project_list.html"

    def named_project(self, request: HttpRequest) -> None:
        """A project is not added to another."""

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def get_readonly_fields(self, request: HttpRequest, obj: Any = None) -> list[str]:
        return ["slug"] if obj else []

    def get_prepopulated_fields(self, request: HttpRequest, obj: Any = None) -> dict[str, Any]:
        return {} if obj else {"slug": ["title"]}

    def render_change_form(self, request: Any, context: dict[str, Any], *args: Any, **kwargs: Any) -> HttpResponse:
        if project := request.project:
            access = Access.of(request.user, project)
            of_modules = [step for steps in registry.setup_steps for step in steps(access)]
            context["steps"] = [*_steps(project), *of_modules, *_testing_steps(access)]
            context["warnings"] = schema_warnings(schema_of(project))
        context |= {"show_save_and_add_another": False, "show_save_and_continue": False}
        return super().render_change_form(request, context, *args, **kwargs)

    def save_model(self, request: Any, obj: Project, form: Any, change: bool) -> None:
        actor = request.user.get_username()
        if change:
            self.begin_change(request, is_edit=True)
            obj.save(update_fields=["title", "time_zone", "require_second_factor"])
            return
        obj.save()
        open_run(obj, actor)
        request.change = ConfigurationChange(obj, actor, is_new=True)
        Member.objects.create(project=obj, user=request.user, role=Role.DESIGNER, all_sites=True)
        first_form = Form.objects.create(project=obj, name="baseline", label="Baseline")
        Field.objects.create(project=obj, form=first_form, name="record_id", label="Participant number")

    def response_post_save_add(self, request: HttpRequest, obj: Project) -> Any:
        return redirect("admin:trials_project_change", obj.pk)

    response_post_save_change = response_post_save_add

    def get_urls(self) -> list[URLPattern]:
        guard = self.admin_site.admin_view
        return [
            path("import/", guard(project_file_page), name="trials_project_import"),
            path("from-redcap/", guard(dictionary_page), name="trials_project_from_redcap"),
            path("<int:object_id>/dictionary/", guard(self.dictionary_view), name="trials_project_dictionary"),
            path("<int:object_id>/export/", guard(self.export_view), name="trials_project_export"),
            path("<int:object_id>/afresh/", guard(self.afresh_view), name="trials_project_afresh"),
            *super().get_urls(),
        ]

    def dictionary_view(self, request: HttpRequest, object_id: int) -> HttpResponse:
        return dictionary_page(request, get_object_or_404(designed_by(request.user), pk=object_id))

    def export_view(self, request: HttpRequest, object_id: int) -> HttpResponseBase:
        project = get_object_or_404(designed_by(request.user), pk=object_id)
        try:
            refuse_project_file(request.user, project)
        except Refusal as refusal:
            messages.error(request, str(refusal))
            return redirect("admin:trials_project_change", project.pk)
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            for name, text in export_project(project, request.user.get_username()).items():
                archive.writestr(zipfile.ZipInfo(name), text)
        content.seek(0)
        return FileResponse(content, as_attachment=True, filename=f"{project.slug}.zip")

    def afresh_view(self, request: HttpRequest, object_id: int) -> HttpResponse:
        project = get_object_or_404(designed_by(request.user), pk=object_id)
        form = AfreshForm(request.POST or None)
        if form.is_valid():
            try:
                run = open_run(project, request.user.get_username(), reason=form.cleaned_data["reason"])
            except Refusal as refusal:
                form.add_error(None, str(refusal))
            else:
                messages.success(request, f"The project is now in {run}, with no records.")
                return redirect("admin:trials_project_change", project.pk)
        intro = (
            "The project keeps its set-up and starts again with no records, and with allocations numbered from 1. The "
            "present records stay in the store and the audit trail, but no page or export will show them again."
        )
        context = {"title": "Start testing afresh", "button": "Start afresh", "intro": intro, "project": project}
        return render(request, "admin/ask.html", self.admin_site.each_context(request) | {"form": form} | context)


def _steps(project: Project) -> list[Link]:
    def step(label: str, model: str, count: int, hint: str) -> Link:
        url = f"{reverse(f'admin:trials_{model}_changelist')}?project={project.pk}"
        return Link(f"{label} ({count:,})", url, hint)

    schema = schema_of(project)
    no_address = project.members.filter(user__email="").values_list("user__username", flat=True)
    unreached = f"No email address, so no notices: {some_of(sorted(set(no_address)), 5)}." if no_address else ""
    return [
        step("Sites", "site", project.sites.count(), "Where participants are recruited."),
        step("Members", "member", project.members.count(), f"Who holds which role, and where. {unreached}"),
        step("Forms", "form", len(schema.forms), "Each is a page of questions."),
        step("Fields", "field", len(schema.fields), "The questions, and the allocation with its arms."),
        step("Events", "event", len(schema.named_events), "Only if forms are filled in at several visits."),
    ]


def _testing_steps(access: Access) -> list[Link]:
    if access.project.run.is_live or access.project.kept_in_redcap:
        return []
    if not access.may(Permission.RANDOMIZE):
        return [Link("Try it", "", "To randomize a test participant, add yourself under Members as site staff.")]
    url = reverse("add_record", args=[access.project.slug])
    return [Link("Add a test participant", url, "Try it as site staff will. Going live leaves test records behind.")]
