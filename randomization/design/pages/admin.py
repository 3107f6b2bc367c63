from typing import Any

from django.contrib import admin
from django.core.exceptions import PermissionDenied
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from randomization.allocation.method import METHODS, method_settings
from randomization.design.concealed import summary_without_random_element
from randomization.design.freezing import review
from randomization.design.pages.admin_forms import (
    ArmForm,
    DesignForm,
    ListedFieldForm,
    ModeForm,
    SiteTargetForm,
    setting_fields,
)
from randomization.design.pages.design import concealed_review, draft_url
from randomization.design.settings import Setting, declared_by
from randomization.design.spec import DesignSpec
from randomization.design.words import in_words
from randomization.models import (
    Arm,
    Design,
    DuplicateField,
    Mode,
    SiteTarget,
    StratumField,
    Variable,
)
from trials.access import Access
from trials.admin.scoped import ScopedAdmin, ScopedInline
from trials.models import Project, schema_of


def _conceals_random_element(request: Any) -> bool:
    return Access.of(request.user, request.project).randomizes_for_real


def _shown_settings(request: Any) -> dict[str, Setting]:
    conceals = _conceals_random_element(request)
    declared = declared_by(DesignSpec) | method_settings()
    return {name: each for name, each in declared.items() if not (each.concealed and conceals)}


class ListedFieldInline(ScopedInline):
    form = ListedFieldForm
    extra = 1


class StratumInline(ListedFieldInline):
    model = StratumField


class DuplicateInline(ListedFieldInline):
    model = DuplicateField
    classes = ["collapse"]


class SiteTargetInline(ScopedInline):
    model = SiteTarget
    form = SiteTargetForm
    extra = 1
    classes = ["collapse"]


class VariableInline(ListedFieldInline):
    model = Variable
    extra = 2


class ArmInline(ScopedInline):
    model = Arm
    form = ArmForm

    def get_extra(self, request: HttpRequest, obj: Any = None, **kwargs: Any) -> int:
        return 1 if obj else 3


class DraftAdmin(ScopedAdmin):
    """A design takes several pages to build, so an unfinished one can be saved. Its checks head each page."""

    change_form_template = "design/admin_form.html"

    def render_change_form(self, request: Any, context: dict[str, Any], *args: Any, **kwargs: Any) -> HttpResponse:
        project = request.project
        found = review(project)
        context |= {"review": found, "design_url": draft_url(project), "is_design": self.model is Design}
        context["words"] = found.in_force and in_words(found.in_force.spec, schema_of(project))
        context["modes"] = Mode.objects.filter(design__project=project).prefetch_related("arms", "variables")
        if _conceals_random_element(request):
            context["review"] = concealed_review(found)
            context["words"] = context["words"] and summary_without_random_element(context["words"])
        return super().render_change_form(request, context, *args, **kwargs)

    def response_post_save_add(self, request: Any, obj: Any) -> Any:
        return redirect(draft_url(request.project))

    response_post_save_change = response_post_save_add


@admin.register(Design)
class DesignAdmin(DraftAdmin):
    inlines = [StratumInline, DuplicateInline, SiteTargetInline]
    list_display = ["project", "method"]
    list_select_related = ["project"]
    search_fields = ["project__title", "project__slug"]

    class Media:
        js = ["trialdraw/design.js"]

    def candidates(self, request: HttpRequest) -> QuerySet[Project]:
        return super().candidates(request).filter(design__isnull=True)

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def lookup_allowed(self, lookup: str, value: Any, request: Any = None) -> bool:
        """Django would filter by any column, which would let somebody who randomizes find a concealed setting."""
        return not lookup.startswith("stated_json") and super().lookup_allowed(lookup, value, request)

    def history_view(self, request: Any, object_id: str, extra_context: Any = None) -> HttpResponse:
        """Django's history names each setting that was changed."""
        if self.get_object(request, object_id) and _conceals_random_element(request):
            raise PermissionDenied("This history could tell of the random element. The audit trail has the rest.")
        return super().history_view(request, object_id, extra_context)

    def get_form(self, request: Any, obj: Any = None, change: bool = False, **kwargs: Any) -> Any:
        fields = setting_fields(request.project, obj, _shown_settings(request))
        return super().get_form(request, obj, change, **kwargs | {"form": type("DesignForm", (DesignForm,), fields)})

    def get_fieldsets(self, request: HttpRequest, obj: Any = None) -> Any:
        """A script shows a method's own sections only while that method is chosen."""
        shown = _shown_settings(request)
        sections: dict[str, dict[str, Any]] = {"": {"fields": ["method"]}}
        owners = [(DesignSpec, []), *((each.settings, [f"of-method-{name}"]) for name, each in METHODS.items())]
        for owner, classes in owners:
            for name in declared_by(owner):
                if name in shown:
                    sections.setdefault(shown[name].section, {"fields": [], "classes": classes})["fields"].append(name)
        return [(heading or None, section) for heading, section in sections.items()]


@admin.register(Mode)
class ModeAdmin(DraftAdmin):
    project_path = "design__project"
    form = ModeForm
    fields = ["value"]
    inlines = [ArmInline, VariableInline]
    list_display = ["__str__", "design"]
    list_select_related = ["design__project"]
    search_fields = ["value", "design__project__title"]

    def candidates(self, request: HttpRequest) -> QuerySet[Project]:
        return super().candidates(request).filter(design__isnull=False)

    def adopt(self, obj: Mode, project: Project) -> None:
        obj.design = project.design

    def response_delete(self, request: Any, obj_display: str, obj_id: int) -> HttpResponse:
        super().response_delete(request, obj_display, obj_id)
        return redirect(draft_url(request.project))
