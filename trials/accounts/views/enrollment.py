"""Setting up, replacing and removing one's own second factor."""

from base64 import b32encode
from textwrap import wrap
from typing import Any

import django_otp
import segno
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.utils.safestring import SafeString
from django.views.decorators.cache import never_cache
from django_otp.plugins.otp_totp.models import TOTPDevice

from trials.accounts import second_factor
from trials.accounts.forms import CodeForm, PasswordForm
from trials.accounts.requirement import has_passed_second_factor
from trials.accounts.sign_on import emergency
from trials.errors import Refusal
from trials.views.repeats import note_done, only_once

# Only the browser in which the password was typed may see the new key.
_ENROLLING = "enrolling_device"
_SHOWN_ONCE = "The recovery codes that you were shown still hold. If you did not keep them, replace them."


@emergency.open_in_emergency
@never_cache
@only_once(_SHOWN_ONCE)
def manage(request: Any) -> HttpResponse:
    user, is_enrolled = request.user, has_passed_second_factor(request)
    # A project may require a first app, and that must not stand in the way of a code break.
    is_in_the_way = not is_enrolled and emergency.needs_second_factor(user)
    if emergency.is_emergency(request) and not is_in_the_way:
        return emergency.turn_away(request)
    form = PasswordForm(request, for_emergency=is_in_the_way)
    if not form.is_valid():
        context = {"form": form, "is_enrolled": is_enrolled, "codes_left": second_factor.recovery_codes_left(user)}
        return render(request, "accounts/second_factor.html", context)
    step = request.POST.get("step") if is_enrolled else None
    if step == "codes":
        return _show_codes(request, second_factor.renew_recovery_codes(user))
    if step == "remove":
        second_factor.remove(user, user.username)
        del request.session[django_otp.DEVICE_ID_SESSION_KEY]
        messages.success(request, "Your second factor has been removed.")
        return redirect("account")
    request.session[_ENROLLING] = second_factor.begin_enrollment(user).pk
    return redirect("second_factor_app")


@emergency.open_in_emergency
@never_cache
@only_once(_SHOWN_ONCE)
def scan(request: Any) -> HttpResponse:
    app = TOTPDevice.objects.filter(pk=request.session.get(_ENROLLING), user=request.user, confirmed=False).first()
    if app is None:
        return redirect("second_factor")
    form = CodeForm(request.POST or None)
    # On a phone, the keyboard would cover the key.
    form.fields["code"].widget.attrs |= {"autofocus": form.is_bound, "inputmode": "numeric"}
    if form.is_valid():
        try:
            codes = second_factor.finish_enrollment(request.user, app, form.cleaned_data["code"])
        except Refusal as refusal:
            form.add_error("code", str(refusal))
        else:
            del request.session[_ENROLLING]
            request.session.cycle_key()
            django_otp.login(request, app)
            return _show_codes(request, codes)
    picture = segno.make(app.config_url).svg_inline(scale=4, light="#fff", title="QR code for your authenticator app")
    key = " ".join(wrap(b32encode(app.bin_key).decode(), 4))
    context = {"form": form, "picture": SafeString(picture), "key": key, "link": app.config_url}
    return render(request, "accounts/second_factor_app.html", context)


def _show_codes(request: HttpRequest, codes: list[str]) -> HttpResponse:
    note_done(request)
    return render(request, "accounts/recovery_codes.html", {"codes": codes})
