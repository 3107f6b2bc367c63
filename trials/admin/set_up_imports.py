"""Uploading a project file or REDCap's own files. A project that exists changes only once its differences are seen."""

import hashlib
from collections.abc import Callable
from typing import Any

from django import forms
from django.contrib import admin, messages
from django.contrib.admin.widgets import AdminTextInputWidget
from django.core.files.uploadedfile import SimpleUploadedFile
from django.http import HttpResponse
from django.shortcuts import redirect, render

from trials import held_uploads
from trials.actions.set_up.consequences import NeedsSecondPerson
from trials.actions.set_up.import_dictionary import EVENT_FILES, NamedFile, NotApproved, Review, import_dictionary
from trials.actions.set_up.project_file import import_project
from trials.admin.confirmation import Confirmation, ask_second_person
from trials.canonical import canonical_json
from trials.dictionary.checks import schema_warnings
from trials.errors import Refusal
from trials.models import Project, schema_of
from trials.tables import TableError
from trials.views.common import EncodingField, UploadField

_MOST_DIFFERENCES_SHOWN = 3_000

Files = dict[str, NamedFile]
Importer = Callable[[Files, dict[str, Any], dict[str, Any]], tuple[Project, list[str]]]
"""Given the files, what was typed, and the keywords that both kinds of import take."""


class EventFilesForm(forms.Form):
    events = UploadField(required=False, help_text="These three are for a project with events, as REDCap exports them.")
    arms = UploadField(required=False)
    form_event_mapping = UploadField(label="Form-event mapping", required=False)
    encoding = EncodingField()


class ProjectFilesForm(EventFilesForm):
    project_file = UploadField(
        help_text="The .toml file. If its slug is that of a project of yours, that one is updated."
    )
    dictionary = UploadField(help_text="The REDCap data dictionary that it names.")
    field_order = ["project_file", "dictionary"]

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.fields["events"].help_text = "These three are needed only if the project file names them."


class DictionaryForm(EventFilesForm):
    dictionary = UploadField(help_text="A REDCap data dictionary, as CSV or a workbook.")
    field_order = ["dictionary"]


class NewFromDictionaryForm(DictionaryForm):
    title = forms.CharField(max_length=200, widget=AdminTextInputWidget)
    slug = forms.SlugField(
        max_length=50, widget=AdminTextInputWidget, help_text=Project._meta.get_field("slug").help_text
    )
    field_order = ["title", "slug", "dictionary"]

    def clean_slug(self) -> Any:
        if Project.objects.filter(slug=self.cleaned_data["slug"]).exists():
            raise forms.ValidationError("A project already has this slug.")
        return self.cleaned_data["slug"]


def project_file_page(request: Any) -> HttpResponse:
    def run(files: Files, _: dict[str, Any], common: dict[str, Any]) -> tuple[Project, list[str]]:
        def not_uploaded(name: str) -> bytes:
            raise Refusal(f"The project file names {name}. Choose that file too.")

        name, data = files["project_file"]
        return import_project(data, name, read_beside=not_uploaded, uploaded=files, **common)

    return _page(request, ProjectFilesForm, run, {"title": "Import a project", "button": "Import"})


def dictionary_page(request: Any, project: Project | None = None) -> HttpResponse:
    def run(files: Files, typed: dict[str, Any], common: dict[str, Any]) -> tuple[Project, list[str]]:
        slug = project.slug if project else typed["slug"]
        return import_dictionary(slug, files, title=typed.get("title", ""), **common)

    if project is None:
        return _page(request, NewFromDictionaryForm, run, {"title": "Import from REDCap", "button": "Import"})
    intro = "You will see what would change before anything does. No answer that a record holds is lost."
    context = {"title": "Upload a dictionary", "button": "Show the differences", "intro": intro, "project": project}
    return _page(request, DictionaryForm, run, context)


def _page(request: Any, kind: type[forms.Form], run: Importer, context: dict[str, Any]) -> HttpResponse:
    context = admin.site.each_context(request) | context
    uploads = request.FILES
    if "held" in request.POST:
        held = held_uploads.held(request.user, request.POST["held"])
        uploads = {key: SimpleUploadedFile(name, data) for key, (name, data) in held.items()}
        if not held:
            messages.error(request, "The files that you uploaded are no longer kept. Choose them again.")
    form = kind(*((request.POST, uploads) if request.method == "POST" else ()))
    if form.is_valid():
        kinds = ("project_file", "dictionary", *EVENT_FILES)
        files = {kind: file for kind in kinds if (file := form.cleaned_data.get(kind))}
        try:
            return _import(request, run, files, form.cleaned_data)
        except NotApproved as stopped:
            context |= _to_review(request, stopped.review)
            context |= {"held": held_uploads.hold(request.user, files), "encoding": form.cleaned_data["encoding"]}
            return render(request, "admin/differences.html", context)
        except (Refusal, TableError) as error:
            form.add_error(None, str(error).splitlines())
        finally:
            if "held" in request.POST:
                held_uploads.discard(request.user, request.POST["held"])
    return render(request, "admin/ask.html", context | {"form": form})


def _import(request: Any, run: Importer, files: Files, typed: dict[str, Any]) -> HttpResponse:
    user = request.user

    def approve(review: Review) -> bool:
        was_seen = _fingerprint(review) == request.POST.get("seen")
        return review.is_new or (was_seen and Confirmation.posted(request).covers(review.consequences))

    # `approve` sees to it that the box which accepts replaced results was ticked.
    common = {"actor": user.username, "user": user, "approve": approve, "replace_results": True}
    try:
        project, warnings = run(files, typed, common | {"encoding": typed["encoding"]})
    except NeedsSecondPerson as refused:
        return ask_second_person(request, refused)
    messages.success(request, f"{project} has been imported.")
    # The project's page lists what is kept without effect for as long as that is so.
    lasting = schema_warnings(schema_of(project))
    for warning in warnings:
        if warning not in lasting:
            messages.warning(request, warning)
    return redirect("admin:trials_project_change", project.pk)


def _fingerprint(review: Review) -> str:
    shown = [review.differences, review.warnings, review.consequences.fingerprint]
    return hashlib.sha256(canonical_json(shown).encode()).hexdigest()


def _to_review(request: Any, review: Review) -> dict[str, Any]:
    seen = _fingerprint(review)
    return {
        "title": "Check the differences",
        "project": review.project,
        "differences": review.differences[:_MOST_DIFFERENCES_SHOWN],
        "more": max(0, len(review.differences) - _MOST_DIFFERENCES_SHOWN),
        "warnings": review.warnings,
        "consequences": review.consequences,
        "confirmation": Confirmation.posted(request),
        "is_again": request.POST.get("seen", seen) != seen,
        "is_unconfirmed": request.POST.get("seen") == seen,
        "seen": seen,
    }
