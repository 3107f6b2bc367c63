from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from trials.access import Access
from trials.actions.capture import erasure
from trials.actions.capture.held_identifiers import HeldIdentifiers, records_with_same_identifiers
from trials.errors import Refusal
from trials.models import schema_of
from trials.roles import Permission
from trials.views.common import project_page, record_or_404
from trials.views.signing import SignedForm, form_page

_MOST_SIMILAR_RECORDS = 10


@project_page(Permission.ERASE_IDENTIFIERS)
def erase(request: HttpRequest, access: Access, record_id: int) -> HttpResponse:
    project, record, form = access.project, record_or_404(access, record_id), SignedForm(request)
    access.require_at(Permission.ERASE_IDENTIFIERS, record.site_id)

    def act() -> HttpResponse:
        erasure.erase_identifiers(form.signer(access), record, reason=form.cleaned_data["reason"])
        messages.success(request, "The identifiers have been erased. See to any downloaded files and backups.")
        return redirect(record.url(project))

    def check() -> None:
        if why := erasure.why_not_erase(project, record):
            raise Refusal(why)

    title, held = schema_of(project).title, HeldIdentifiers(record)
    words = {
        "Erased from the record and from its history": [title(each) for each in erasure.identifiers(project)],
        "Marked after they were entered, so withheld from now on, but still in the database": [
            title(each) for each in held.only_withheld()
        ],
        "Used to randomize before they were marked, and kept": [title(each) for each in held.replayed()],
        "Calculated from an identifier, and kept": list(map(title, erasure.calculated_from_identifiers(project))),
        "Records with the same identifiers, to be erased separately if they are the same person": [
            f"Participant {each}" for each in records_with_same_identifiers(access, record)[:_MOST_SIMILAR_RECORDS]
        ],
        "Reasons that repeat an identifier, and that the trail and the archive keep": [
            f"Audit entry {sequence:,}" for sequence in held.entries_quoting_them()
        ],
    }
    return form_page(
        request,
        access,
        form,
        act,
        check=check,
        record=record,
        title="Erase this participant's identifiers",
        intro="It records that they have withdrawn consent, and cannot be undone. Their other answers and any "
        "allocation stay. Imports in progress are cancelled, and any record of them in an earlier test run is erased "
        "too.",
        words={heading: lines for heading, lines in words.items() if lines},
        button="Sign and erase",
        danger=True,
        back=record.url(project),
    )
