"""The pharmacist's pages. All of them are unblinded."""

from collections.abc import Callable
from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.urls import reverse

from randomization.kits import accountability, importing, moves, shipments, stock, supply
from randomization.kits.entering import kit_numbers
from randomization.kits.lists import LONGEST_TEXT, MOST_KITS
from randomization.kits.orders import all_types, type_order
from randomization.models import KitMove, Randomization, version_shown
from trials.access import Access
from trials.accounts.forms import RequestForm
from trials.errors import Refusal
from trials.extensions import Link
from trials.roles import Permission
from trials.tables import DAY_FIRST, MONTH_FIRST
from trials.views.common import EncodingField, UploadField, page, paged, project_page, searched
from trials.views.signing import form_page

_MOST_LISTED = 20


class KitNumbersField(forms.CharField):
    widget = forms.Textarea({"rows": 3})

    def clean(self, value: Any) -> Any:
        return kit_numbers(super().clean(value))


def type_field(randomization: Randomization) -> forms.Field:
    """A choice, if the design tells which types there are."""
    if types := supply.types_given(randomization):
        choices = [
            ("", "None" if "" in types else "Choose a type"),
            *((each, each) for each in sorted(types, key=type_order) if each),
        ]
        return forms.ChoiceField(label="Type", choices=choices, required=False)
    return forms.CharField(label="Type", required=False, max_length=LONGEST_TEXT, help_text="As a visit works it out.")


class _CountsForm(RequestForm):
    """Begins with a number of kits for each arm."""

    def __init__(self, request: HttpRequest, access: Access) -> None:
        super().__init__(request)
        design = Randomization.of(access).required_version().spec
        self._arms = {f"arm_{at}": code for at, code in enumerate(supply.kit_arms(Randomization.of(access)))}
        self.fields = {
            name: forms.IntegerField(
                label=f"Kits of {design.arm_title(code)}", required=False, min_value=0, max_value=MOST_KITS
            )
            for name, code in self._arms.items()
        } | self.fields
        if design.visits and all_types(design) != {""}:
            self.fields = {"kit_type": type_field(Randomization.of(access)), **self.fields}

    def arguments(self) -> dict[str, Any]:
        rest = dict(self.cleaned_data)
        return {"counts": {code: rest.pop(name) or 0 for name, code in self._arms.items()}, **rest}


class GenerateForm(_CountsForm):
    lot = forms.CharField(required=False, max_length=LONGEST_TEXT)
    expires = forms.DateField(
        required=False, widget=forms.DateInput({"type": "date"}), help_text="None is given on this day, or later."
    )
    accept_predictable = forms.BooleanField(required=False, label="Accept them even if their labels tell of the arm")


class SendForm(_CountsForm):
    numbers = KitNumbersField(
        required=False, label="Or these kits", help_text="Their numbers. They can also come from another site."
    )
    arrived = forms.BooleanField(
        required=False,
        label="They are at the site already",
        help_text="Otherwise none is given until a pharmacist records their arrival.",
    )
    accept_one_arm = forms.BooleanField(
        required=False,
        label="Send them even if all, or all of a lot, are of one arm",
        help_text="Only if no blinded person will see which kits came together.",
    )

    def __init__(self, request: HttpRequest, access: Access) -> None:
        super().__init__(request, access)
        site = forms.ModelChoiceField(access.project.sites.all(), label="To", empty_label="Choose a site")
        self.fields = {"site": site, **self.fields}


class UploadForm(RequestForm):
    file = UploadField(help_text="CSV or Excel, with the columns kit and arm, and if you like type, lot and expires.")
    encoding = EncodingField()
    date_order = forms.ChoiceField(
        required=False,
        label="In a date such as 03/04/2030",
        choices=[("", "Tell from the file"), (DAY_FIRST, "The day is first"), (MONTH_FIRST, "The month is first")],
    )
    accept_predictable = forms.BooleanField(
        required=False,
        label="Accept the list even if its numbers predict the arm",
        help_text="Or its types, lots or expiry dates.",
    )


class ImportForm(UploadForm):
    accept_predictable = None  # type: ignore[assignment]
    file = UploadField(help_text="CSV or Excel, with a row for each kit: record, visit, kit and date.")
    reason = forms.CharField(max_length=500)


class ReceiveForm(forms.Form):
    shipment = forms.IntegerField()


class SealedReasonForm(RequestForm):
    reason = forms.CharField(max_length=500, help_text="Only unblinded people can read it.")


class WithdrawForm(SealedReasonForm):
    numbers = KitNumbersField(label="Their numbers")
    field_order = ["numbers"]


def gives_kits(access: Access) -> bool:
    version = version_shown(access)
    return version is not None and version.spec.kits


def has_kits(access: Access) -> bool:
    version = version_shown(access)
    return version is not None and (version.spec.kits or Randomization.of(access).kit_moves.exists())


def low_stock_alert(access: Access) -> Link | None:
    version = access.may(Permission.MANAGE_KITS) and version_shown(access)
    if not (version and version.spec.kits) or access.project.is_locked:
        return None
    low = list(dict.fromkeys(str(place.site) for place in stock.stock(access, with_depot=False) if place.low))
    where = low[0] if len(low) == 1 else f"{len(low)} sites"
    return Link("See the stock", _overview_url(access), f"Kits are running low at {where}.") if low else None


@project_page(Permission.MANAGE_KITS)
def overview(request: HttpRequest, access: Access) -> HttpResponse:
    if request.method == "POST":
        return _receive(request, access)
    design, query = Randomization.of(access).required_version().spec, searched(request, "q")
    kits, places = stock.look_at_kits(access, "stock page"), stock.stock(access)
    arms = [
        code
        for code in supply.kit_arms(Randomization.of(access))
        if any(
            code in each.needed or (each.usable + each.expired + each.coming + each.quarantined)[code]
            for each in places
        )
    ]
    found = kits.filter(number__icontains=query) | kits.filter(lot=query) | kits.filter(record__name=query)
    shown = paged(request, found if query else kits.none())
    withdrawals = stock.withdrawals(access)
    withdrawal_of = {number: each for each in withdrawals for number in each.numbers}
    return page(
        request,
        access,
        "kits/kits.html",
        arms=[design.arm_title(code) for code in arms],
        places=[(each, [each.of(code, design.arm_title(code)) for code in arms]) for each in places],
        warnings=stock.warnings(access),
        at_the_depot=access.may_everywhere(Permission.MANAGE_KITS),
        has_any=kits.exists(),
        has_types=any(each.type for each in places),
        is_blinded=design.blinded,
        has_imports=Randomization.of(access).imported.exists(),
        quarantined=shipments.in_quarantine(access),
        awaited=shipments.awaited(access),
        shipments=shipments.all_sent(access)[:_MOST_LISTED],
        withdrawals=withdrawals[:_MOST_LISTED],
        search={"q": query},
        page_of=shown,
        found=[(kit, design.arm_title(kit.arm), withdrawal_of.get(kit.number)) for kit in shown],
        zone=access.project.zone(),
    )


@project_page(Permission.MANAGE_KITS)
def generate(request: HttpRequest, access: Access) -> HttpResponse:
    access.require_at(Permission.MANAGE_KITS, None)
    form = GenerateForm(request, access)
    intro = "Each kit gets a random number. Afterwards, download the list for whoever packs and labels them."
    return _ask(request, access, form, lambda: supply.generate_kits(access, **form.arguments()), "Generate kits", intro)


@project_page(Permission.MANAGE_KITS)
def upload(request: HttpRequest, access: Access) -> HttpResponse:
    access.require_at(Permission.MANAGE_KITS, None)
    form = UploadForm(request, request.FILES or None)

    def add() -> KitMove:
        options = dict(form.cleaned_data)
        name, data = options.pop("file")
        return supply.upload_kits(access, data, name, **options)

    return _ask(request, access, form, add, "Upload a kit list", "The kits are added to the depot: all, or none.")


@project_page(Permission.MANAGE_KITS)
def send(request: HttpRequest, access: Access) -> HttpResponse:
    access.require_at(Permission.MANAGE_KITS, None)
    form = SendForm(request, access)
    intro = "Those that expire first are taken from the depot. Send every arm, or the box itself tells what is in it."
    return _ask(request, access, form, lambda: supply.send_kits(access, **form.arguments()), "Send kits", intro)


@project_page(Permission.MANAGE_KITS)
def withdraw(request: HttpRequest, access: Access) -> HttpResponse:
    form = WithdrawForm(request)
    intro = "For unused kits that are damaged, lost or recalled. They can never be given."
    title = "Withdraw kits"
    return _ask(request, access, form, lambda: supply.withdraw_kits(access, **form.cleaned_data), title, intro)


@project_page(Permission.MANAGE_KITS)
def destroy(request: HttpRequest, access: Access) -> HttpResponse:
    form = WithdrawForm(request)
    intro = (
        "For kits that were returned, replaced, withdrawn or never used. Give the certificate's number as the reason."
    )
    title = "Record kits as destroyed"
    return _ask(request, access, form, lambda: accountability.destroy_kits(access, **form.cleaned_data), title, intro)


@project_page(Permission.MANAGE_KITS)
def import_given(request: HttpRequest, access: Access) -> HttpResponse:
    access.require_at(Permission.MANAGE_KITS, None)
    form = ImportForm(request, request.FILES or None)

    def act() -> HttpResponse:
        options = dict(form.cleaned_data)
        name, data = options.pop("file")
        messages.success(request, f"Kits imported: {importing.import_given_kits(access, data, name, **options):,}.")
        return redirect(_overview_url(access))

    intro = "For a trial that has moved here. First import its allocations, and upload a kit list that has these kits."
    title = "Import the kits already given"
    return form_page(request, access, form, act, title=title, intro=intro, button="Import", back=_overview_url(access))


@project_page(Permission.MANAGE_KITS)
def quarantine(request: HttpRequest, access: Access, number: int, release: bool) -> HttpResponse:
    get_object_or_404(shipments.all_sent(access), number=number)
    form = SealedReasonForm(request)

    def act() -> HttpResponse:
        change = shipments.release_shipment if release else shipments.quarantine_shipment
        _report(request, change(access, number, **form.cleaned_data))
        return redirect(_overview_url(access))

    title = f"{'Release' if release else 'Quarantine'} shipment {number}"
    intro = (
        "Its kits can then be given again. First withdraw any that are unfit."
        if release
        else "As after a break in the cold chain. None of its kits is given until it is released."
    )
    return form_page(request, access, form, act, title=title, intro=intro, button=title, back=_overview_url(access))


@project_page(Permission.MANAGE_KITS)
def packing_list(request: HttpRequest, access: Access, number: int) -> HttpResponse:
    move = get_object_or_404(shipments.all_sent(access), number=number)
    is_quarantined = any(each.sent == move for each in shipments.in_quarantine(access))
    facts = {"numbers": move.content["kits"], "zone": access.project.zone(), "is_quarantined": is_quarantined}
    return page(request, access, "kits/packing_list.html", move=move, **facts)


def _receive(request: HttpRequest, access: Access) -> HttpResponse:
    form = ReceiveForm(request.POST)
    if not form.is_valid():
        raise Refusal("Nothing was received. Open the Kits page again, and choose the shipment that has arrived.")
    _report(request, shipments.receive_shipment(access, form.cleaned_data["shipment"]))
    return redirect(request.path)


def _report(request: HttpRequest, receipt: shipments.Receipt) -> None:
    messages.success(request, receipt.summary)
    for warning in receipt.warnings:
        messages.warning(request, warning)


def _ask(
    request: HttpRequest, access: Access, form: forms.Form, move: Callable[[], KitMove], title: str, intro: str
) -> HttpResponse:
    def act() -> HttpResponse:
        made = move()
        messages.success(request, made.summary)
        if made.what == moves.SENT:
            return redirect("packing_list", access.address, made.number)
        return redirect(_overview_url(access))

    return form_page(request, access, form, act, title=title, intro=intro, button=title, back=_overview_url(access))


def _overview_url(access: Access) -> str:
    return reverse("kits", args=[access.address])
