from django.urls import path

from randomization.allocation.pages import allocations, batch, randomize
from randomization.clusters.pages import clusters
from randomization.design.pages import design
from randomization.lists.pages import lists, schedules, seeds, short_form

urlpatterns = [
    path("records/<int:record_id>/randomize/", randomize.randomize_page, name="randomize"),
    path("allocations/", allocations.allocations, name="allocations"),
    path("allocations/<int:number>/", allocations.diagnostics, name="diagnostics"),
    path("batch/", batch.batch, name="batch"),
    path("design/", design.design, name="design"),
    path("schedules/", schedules.schedules_page, name="schedules"),
    path("schedules/upload/", schedules.upload, name="upload_workbook"),
    path("schedules/short-form/", short_form.short_form, name="short_form"),
    path("schedules/template.xlsx", short_form.template, name="template_workbook"),
    path("schedules/<int:number>/", schedules.schedule_page, name="schedule"),
    path("schedules/<int:number>/extend/", schedules.upload, name="extend_schedule"),
    path("schedules/<int:number>/workbook/<int:position>/", schedules.workbook_file, name="workbook_file"),
    path("schedules/<int:number>/files/<str:file>", schedules.output_file, name="schedule_file"),
    path("seeds/", seeds.seeds, name="seeds"),
    path("lists/", lists.lists, name="lists"),
    path("lists/upload/", lists.upload, name="upload_lists"),
    path("lists/<int:number>/", lists.places, name="list"),
    path("clusters/", clusters.overview, name="clusters"),
    path("clusters/test/", clusters.test, name="cluster_test"),
    path("clusters/tries/<int:number>/", clusters.scoring_page, name="scoring"),
    path("clusters/tries/<int:number>/columns/", clusters.columns, name="cluster_columns"),
    path("clusters/blocks/<int:number>/report/", clusters.report, name="cluster_report"),
    path("clusters/blocks/<int:number>/candidates.csv", clusters.candidates, name="cluster_candidates"),
]
