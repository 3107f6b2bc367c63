from django.urls import path

from randomization.allocation.pages import allocations, batch, randomize
from randomization.conduct.pages import code_breaks, manual, mishaps, reports
from randomization.design.pages import amendment, design
from randomization.kits.pages import kits

urlpatterns = [
    path("records/<int:record_id>/randomize/", randomize.randomize_page, name="randomize"),
    path("allocations/", allocations.allocations, name="allocations"),
    path("allocations/<int:number>/", allocations.diagnostics, name="diagnostics"),
    path("batch/", batch.batch, name="batch"),
    path("design/", design.design, name="design"),
    path("design/amend/", amendment.amend, name="amend"),
    path("records/<int:record_id>/manual/", manual.manual_allocation, name="manual_allocation"),
    path("records/<int:record_id>/in-error/", mishaps.flag, name="flag_in_error"),
    path("records/<int:record_id>/break-code/", code_breaks.code_break, name="break_code"),
    path("records/<int:record_id>/replace-kit/", mishaps.kit_replacement, name="replace_kit"),
    path("kits/", kits.overview, name="kits"),
    path("kits/generate/", kits.generate, name="generate_kits"),
    path("kits/upload/", kits.upload, name="upload_kits"),
    path("kits/send/", kits.send, name="send_kits"),
    path("kits/withdraw/", kits.withdraw, name="withdraw_kits"),
    path("kits/shipments/<int:number>/", kits.packing_list, name="packing_list"),
    path("reports/", reports.dashboard, name="reports"),
    path("reports/cuts/", reports.new_cut, name="new_cut"),
    path("reports/cuts/<int:number>/open/", reports.cut_page, {"closed": False}, name="open_report"),
    path("reports/cuts/<int:number>/closed/", reports.cut_page, {"closed": True}, name="closed_report"),
    path("reports/cuts/<int:number>/open.csv", reports.cut_file, {"closed": False}, name="open_report_file"),
    path("reports/cuts/<int:number>/closed.csv", reports.cut_file, {"closed": True}, name="closed_report_file"),
]
