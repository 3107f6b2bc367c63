from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from randomization.design.concealed import CONCEALED_SETTINGS, summary_without_random_element
from randomization.design.freezing import review
from randomization.design.pages.admin_forms import ArmForm, DesignForm, ListedFieldForm, ModeForm, SiteTargetForm
from randomization.design.pages.design import concealed_review, draft_url
from randomization.design.words import in_words
from randomization.models import (
    Arm,
    Design,
    DuplicateField,
    InitialCountField,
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


class ListedFieldInline(ScopedInline):
    form = ListedFieldForm
    extra = 1


class StratumInline(ListedFieldInline):
    model = StratumField


class InitialCountInline(ListedFieldInline):
    model = InitialCountField
    classes = ["collapse"]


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
    form = DesignForm
    inlines = [StratumInline, InitialCountInline, DuplicateInline, SiteTargetInline]
    fieldsets = [
        (None, {"fields": ["method", "blinded", "field", "time_field", "fake_field", "diagnostic_field"]}),
        ("Who, and when", {"fields": ["eligibility", "on_submit", "on_submit_status", "reset_on_refusal"]}),
        ("Recruitment and supply", {"fields": ["target", "kits"]}),
        (
            "With minimization: the random element",
            {"fields": ["random_factor", "random_percent", "initial_random", "initial_count"]},
        ),
        (
            "With minimization: balance",
            {"fields": ["mode_field", "earlier_values", "measure", "preserve_ratio", "ratio_may_drift"]},
        ),
        ("With a list", {"fields": ["show_list_ids"]}),
    ]
    list_display = ["project", "method", "blinded"]
    list_select_related = ["project"]
    search_fields = ["project__title", "project__slug"]

    def candidates(self, request: HttpRequest) -> QuerySet[Project]:
        return super().candidates(request).filter(design__isnull=True)

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def lookup_allowed(self, lookup: str, value: Any, request: Any = None) -> bool:
        """Django would filter by any setting, which would let somebody who randomizes find a concealed one."""
        return lookup.partition("__")[0] not in CONCEALED_SETTINGS and super().lookup_allowed(lookup, value, request)

    def get_fieldsets(self, request: HttpRequest, obj: Any = None) -> Any:
        """A setting that is not on the page keeps its stored value."""
        hidden = set(CONCEALED_SETTINGS if _conceals_random_element(request) else ())
        return [each for each in super().get_fieldsets(request, obj) if hidden.isdisjoint(each[1]["fields"])]

    def get_inlines(self, request: HttpRequest, obj: Any = None) -> Any:
        return [each for each in self.inlines if not (each is InitialCountInline and _conceals_random_element(request))]

    def formfield_for_dbfield(self, db_field: Any, request: HttpRequest, **kwargs: Any) -> Any:
        if db_field.name == "eligibility":
            kwargs["widget"] = forms.Textarea({"rows": 2, "class": "vLargeTextField"})
        return super().formfield_for_dbfield(db_field, request, **kwargs)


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
