"""When something goes wrong for one participant."""

from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from randomization.conduct.error_flags import flag_in_error, require_flag_can_change
from randomization.models import Randomization
from trials.access import Access
from trials.errors import Refusal
from trials.models import Record
from trials.roles import Permission
from trials.views.common import project_page, record_or_404
from trials.views.signing import SwitchForm, form_page


@project_page(Permission.FLAG_ERRORS)
def flag(request: HttpRequest, access: Access, record_id: int) -> HttpResponse:
    randomization = Randomization.of(access)
    record = randomized_or_404(access, Permission.FLAG_ERRORS, record_id)
    form = SwitchForm(request, "in_error", is_on=randomization.is_flagged(record))
    back = record.url(access.project)

    def act() -> HttpResponse:
        flag_in_error(access, record, **form.cleaned_data)
        return redirect(back)

    title = "Flag as randomized in error" if form.turns_on else "Remove the error flag"
    intro = (
        "For somebody who should not have been randomized, or who was randomized twice. The allocation and its number "
        "stay, and exports mark it. While flagged, it does not count toward a recruitment target."
    )
    return form_page(
        request,
        access,
        form,
        act,
        check=lambda: require_flag_can_change(randomization, record, form.turns_on),
        record=record,
        title=randomization.told_apart(title),
        intro=intro,
        button=title,
        back=back,
    )


def randomized_or_404(access: Access, permission: Permission, record_id: int) -> Record:
    record = record_or_404(access, record_id, permission)
    if not (randomization := Randomization.of(access)).has_allocated(record):
        raise Refusal(randomization.about(f"Participant {record} has not been randomized."))
    return record
