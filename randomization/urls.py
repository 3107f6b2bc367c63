from django.urls import path

from randomization.allocation.pages import allocations, batch, randomize
from randomization.conduct.pages import code_breaks, manual, mishaps, reports
from randomization.design.pages import amendment, design
from randomization.kits.pages import urls as kits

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
    *kits.urlpatterns,
    path("reports/", reports.dashboard, name="reports"),
    path("reports/cuts/", reports.new_cut, name="new_cut"),
    path("reports/cuts/<int:number>/open/", reports.cut_page, {"closed": False}, name="open_report"),
    path("reports/cuts/<int:number>/closed/", reports.cut_page, {"closed": True}, name="closed_report"),
    path("reports/cuts/<int:number>/open.csv", reports.cut_file, {"closed": False}, name="open_report_file"),
    path("reports/cuts/<int:number>/closed.csv", reports.cut_file, {"closed": True}, name="closed_report_file"),
]
