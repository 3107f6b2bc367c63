from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from trials.access import Access
from trials.actions.capture.consent import record_withdrawal, require_consent_can_change
from trials.actions.capture.erasure import identifiers
from trials.roles import Permission
from trials.views.common import project_page, record_or_404
from trials.views.signing import SwitchForm, form_page


@project_page(Permission.ERASE_IDENTIFIERS)
def withdraw(request: HttpRequest, access: Access, record_id: int) -> HttpResponse:
    record = record_or_404(access, record_id)
    access.require_at(Permission.ERASE_IDENTIFIERS, record.site_id)
    form, back = SwitchForm(request, "withdrawn", is_on=record.withdrawn), record.url(access.project)

    def act() -> HttpResponse:
        record_withdrawal(access, record, **form.cleaned_data)
        return redirect(back)

    if form.turns_on:
        title, button = "Record a withdrawal of consent", "Record the withdrawal"
        intro = "They can then not be randomized, nor be given another kit. Their answers and any allocation stay."
        if identifiers(access.project):
            intro += " If they also want their identifiers erased, do that next, from their page."
    else:
        title = button = "Take back the withdrawal"
        intro = "For a withdrawal that was recorded by mistake, or somebody who has given consent again."
    return form_page(
        request,
        access,
        form,
        act,
        check=lambda: require_consent_can_change(access.project, record, form.turns_on),
        record=record,
        title=title,
        intro=intro,
        button=button,
        back=back,
    )
