from typing import Any

from django import forms
from django.contrib import admin
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import URLPattern, path

from randomization.allocation.method import METHODS, method_settings
from randomization.design.concealed import summary_without_random_element
from randomization.design.freezing import Review, review
from randomization.design.pages.admin_forms import DesignForm, name_field
from randomization.design.pages.design import add_url, amendment_step, concealed_review, draft_url
from randomization.design.pages.new_trial import new_trial
from randomization.design.pages.setting_fields import SettingFields
from randomization.design.removal import require_removable
from randomization.design.settings import Setting, declared_by
from randomization.design.spec import DesignSpec
from randomization.design.words import in_words
from randomization.models import Design, Randomization, has_several
from trials.access import Access
from trials.addresses import MAIN
from trials.admin.scoped import ScopedAdmin
from trials.errors import Refusal
from trials.models import Project, schema_of


def _conceals_random_element(request: Any) -> bool:
    return Access.of(request.user, request.project).randomizes_for_real


def _adds_a_further_one(request: Any, saved: Design | None) -> bool:
    """A project's first design is that of its main randomization."""
    return saved is None and Randomization(request.project).draft() is not None


def _shown_settings(request: Any) -> dict[str, Setting]:
    conceals = _conceals_random_element(request)
    declared = declared_by(DesignSpec) | method_settings()
    return {name: each for name, each in declared.items() if not (each.concealed and conceals)}


@admin.register(Design)
class DesignAdmin(ScopedAdmin):
    """An unfinished draft can be saved. Its checks head the page."""

    change_form_template = "design/admin_form.html"
    list_display = ["project", "randomization", "method"]
    search_fields = ["project__title", "project__slug"]

    class Media:
        js = ["trialdraw/tables.js", "trialdraw/design.js"]

    def get_urls(self) -> list[URLPattern]:
        return [path("new-trial/", self.admin_site.admin_view(new_trial), name="new_trial"), *super().get_urls()]

    def adopt(self, obj: Any, project: Project) -> None:
        if Randomization(project, obj.randomization).draft():
            raise Refusal(f"This project already has a randomization named {obj.randomization}.")
        super().adopt(obj, project)

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return obj is not None and obj.randomization != MAIN and super().has_delete_permission(request, obj)

    def get_deleted_objects(self, objs: Any, request: Any) -> Any:
        for draft in objs:
            require_removable(Randomization(request.project, draft.randomization))
        return super().get_deleted_objects(objs, request)

    def response_delete(self, request: Any, obj_display: str, obj_id: Any) -> HttpResponse:
        return redirect("admin:trials_project_change", request.project.pk)

    def lookup_allowed(self, lookup: str, value: Any, request: Any = None) -> bool:
        """Django would filter by any column, which would let somebody who randomizes find a concealed setting."""
        return not lookup.startswith("stated_json") and super().lookup_allowed(lookup, value, request)

    def history_view(self, request: Any, object_id: str, extra_context: Any = None) -> HttpResponse:
        """Django's history names each setting that was changed."""
        if self.get_object(request, object_id) and _conceals_random_element(request):
            raise PermissionDenied("This history could tell of the random element. The audit trail has the rest.")
        return super().history_view(request, object_id, extra_context)

    def get_form(self, request: Any, obj: Any = None, change: bool = False, **kwargs: Any) -> Any:
        inputs = SettingFields(request.project, obj.stated if obj else {})
        methods = {name: method.title for name, method in METHODS.items()}
        fields = inputs.of(_shown_settings(request), inputs.stated)
        fields["method"] = forms.ChoiceField(choices=methods, initial=next(iter(methods)))
        if _adds_a_further_one(request, obj):
            fields["randomization"] = name_field()
        form = type("DesignForm", (DesignForm,), {"inputs": inputs, **fields})
        return super().get_form(request, obj, change, **kwargs | {"form": form})

    def get_fieldsets(self, request: HttpRequest, obj: Any = None) -> Any:
        """A script shows a method's own sections only while that method is chosen."""
        shown = _shown_settings(request)
        sections: dict[str, dict[str, Any]] = {"": {"fields": ["method"]}}
        if _adds_a_further_one(request, obj):
            sections[""]["fields"].insert(0, "randomization")
        owners = [(DesignSpec, []), *((each.settings, [f"of-method-{name}"]) for name, each in METHODS.items())]
        for owner, classes in owners:
            for name in declared_by(owner):
                if name in shown and name != "mode_field":  # The page has it beside the modes.
                    sections.setdefault(shown[name].section, {"fields": [], "classes": classes})["fields"].append(name)
        return [(heading or None, section) for heading, section in sections.items()]

    def render_change_form(self, request: Any, context: dict[str, Any], *args: Any, **kwargs: Any) -> HttpResponse:
        saved, project = kwargs.get("obj"), request.project
        name = saved.randomization if saved else MAIN
        found = review(Randomization(project, name)) if saved else Review(None, None, [], [])
        if _adds_a_further_one(request, saved):
            context["title"] = "Add a randomization"
        elif saved:
            context["add_url"] = add_url(project)
            if has_several(project):
                context |= {"title": f"Change the randomization {name}", "subtitle": None}
        words = found.in_force and in_words(found.in_force.spec, schema_of(project))
        if _conceals_random_element(request):
            found, words = concealed_review(found), words and summary_without_random_element(words)
        with_modes = " ".join(f"of-method-{name}" for name, each in METHODS.items() if each.settings.has_modes)
        # Variables that another method was left with stay in sight, so that they can be removed.
        draft = found.draft
        are_left_over = draft and not draft.settings.has_modes and any(mode.variables for mode in draft.modes)
        context |= {"review": found, "words": words}
        context |= {"show_save_and_add_another": False, "show_save_and_continue": False}
        context["amendment"] = amendment_step(Access.of(request.user, project).about(name), found)
        context |= {"modes_class": with_modes, "variables_class": "" if are_left_over else with_modes}
        return super().render_change_form(request, context, *args, **kwargs)

    def response_post_save_add(self, request: Any, obj: Any) -> Any:
        return redirect(draft_url(Randomization(request.project, obj.randomization)))

    response_post_save_change = response_post_save_add
