"""What every page of a project shares."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from functools import wraps
from typing import Any

from django import forms
from django.core.files.uploadedfile import UploadedFile
from django.core.paginator import Page, Paginator
from django.db.models import QuerySet
from django.http import Http404, HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import get_object_or_404, render
from django.utils import timezone
from django.utils.dateparse import parse_datetime
from django.views.decorators.cache import never_cache

from trials.access import Access
from trials.accounts.requirement import ask_for_second_factor, has_passed_second_factor
from trials.accounts.sign_on import emergency
from trials.addresses import MAIN, split_address
from trials.audit.refusals import noting_refusals
from trials.dictionary.moments import clock_change_problem
from trials.errors import Refusal
from trials.extensions import registry
from trials.models import Project, Record
from trials.roles import Permission
from trials.tables import DEFAULT_ENCODING, MAX_FILE_BYTES

PAGE_SIZE = 50
View = Callable[..., HttpResponseBase]


def project_page(*any_of: Permission) -> Callable[[View], View]:
    """Turns the address into an `Access`. Outsiders get 404, and members with none of these permissions get 403."""

    def decorate(view: View) -> View:
        @wraps(view)
        def checked(request: HttpRequest, slug: str, **route: Any) -> HttpResponseBase:
            slug, randomization = split_address(slug)
            project = get_object_or_404(Project.objects.select_related("current_run"), slug=slug)
            access = Access.of(request.user, project).about(randomization)
            if not access.grants or (randomization != MAIN and randomization not in registry.randomizations(project)):
                raise Http404
            if emergency.is_emergency(request) and not (access := emergency.narrowed(access)).grants:
                return emergency.turn_away(request)
            if project.require_second_factor and not has_passed_second_factor(request):
                return ask_for_second_factor(request, project)
            request.access = access  # type: ignore[attr-defined]
            try:
                with noting_refusals(access, request.path):
                    if any_of:
                        access.require_any(any_of)
                    return view(request, access, **route)
            except Refusal as refusal:
                return page(request, access, "trials/refusal.html", status=409, refusal=refusal)

        # Ward computers are shared: Back must not bring up a page after its reader has signed out.
        return never_cache(checked)

    return decorate


def page(request: HttpRequest, access: Access, template: str, status: int = 200, **context: Any) -> HttpResponse:
    return render(request, template, {"project": access.project, "address": access.address, **context}, status=status)


def record_or_404(access: Access, record_id: int, permission: Permission = Permission.READ_RECORDS) -> Record:
    return get_object_or_404(access.records(permission).select_related("site"), pk=record_id)


def paged(request: HttpRequest, rows: QuerySet[Any] | Sequence[Any]) -> Page:
    return Paginator(rows, PAGE_SIZE).get_page(request.GET.get("page"))


def searched(request: HttpRequest, name: str) -> str:
    """A query-string value that any database will take."""
    return request.GET.get(name, "").replace("\x00", "").strip()[:200]


class UploadField(forms.FileField):
    """Cleans to the file's name and content."""

    def clean(self, data: Any, initial: Any = None) -> tuple[str, bytes] | None:
        upload: UploadedFile | None = super().clean(data, initial)
        if upload is None:
            return None
        if (upload.size or 0) > MAX_FILE_BYTES:
            raise forms.ValidationError(f"The file is larger than the limit of {MAX_FILE_BYTES // 1_000_000} MB.")
        return upload.name or "", upload.read()


class LocalTimeField(forms.DateTimeField):
    """A time in the current zone. In the hour that is repeated when the clocks go back, it asks for the offset."""

    widget = forms.DateTimeInput({"type": "datetime-local"})

    def to_python(self, value: Any) -> datetime | None:
        # Whatever cannot be read gets Django's own message.
        with suppress(ValueError, OverflowError):
            if typed := parse_datetime(str(value).strip()):
                local = typed if typed.tzinfo else typed.replace(tzinfo=timezone.get_current_timezone())
                problem = clock_change_problem(local)
                if typed.tzinfo or problem:
                    self.widget.input_type = "text"  # A browser's date picker cannot hold an offset.
                if problem:
                    raise forms.ValidationError(f"{typed:%Y-%m-%d %H:%M} {problem}.")
        return super().to_python(value)


class EncodingField(forms.TypedChoiceField):
    """Goes beside every upload that may be a text file. Cleans to a name for `encoding=`, by default UTF-8."""

    ENCODINGS = (
        (DEFAULT_ENCODING, "Unicode (UTF-8)"),
        ("windows-1252", "Western European (windows-1252, Latin-1)"),
        ("macintosh", "Western European (Mac Roman)"),
        ("iso-8859-15", "Western European (ISO-8859-15)"),
        ("windows-1250", "Central European (windows-1250)"),
        ("iso-8859-2", "Central European (ISO-8859-2)"),
        ("windows-1257", "Baltic (windows-1257)"),
        ("windows-1251", "Cyrillic (windows-1251)"),
        ("koi8-r", "Cyrillic (KOI8-R)"),
        ("windows-1253", "Greek (windows-1253)"),
        ("windows-1254", "Turkish (windows-1254)"),
        ("windows-1255", "Hebrew (windows-1255)"),
        ("windows-1256", "Arabic (windows-1256)"),
        ("windows-1258", "Vietnamese (windows-1258)"),
        ("windows-874", "Thai (windows-874)"),
        ("gb18030", "Simplified Chinese (GB18030, GBK)"),
        ("big5", "Traditional Chinese (Big5)"),
        ("shift_jis", "Japanese (Shift JIS)"),
        ("euc-kr", "Korean (EUC-KR)"),
    )

    def __init__(self) -> None:
        super().__init__(
            label="Encoding",
            choices=self.ENCODINGS,
            required=False,
            empty_value=DEFAULT_ENCODING,
            help_text="Change this only if a text file is refused as not UTF-8.",
        )


class _ManyFilesInput(forms.FileInput):
    allow_multiple_selected = True


class UploadsField(forms.FileField):
    """One file or several. Cleans to their contents by name."""

    widget = _ManyFilesInput

    def clean(self, data: Any, initial: Any = None) -> dict[str, bytes]:
        uploads = dict(filter(None, map(UploadField(required=self.required).clean, data or [None])))
        if len(uploads) < len(data):
            raise forms.ValidationError("Two of the files have the same name.")
        return uploads
