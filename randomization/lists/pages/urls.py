from django.urls import path

from randomization.lists.pages import holds, lists, schedules, seeds, short_form

urlpatterns = [
    path("schedules/", schedules.schedules_page, name="schedules"),
    path("schedules/upload/", schedules.upload, name="upload_workbook"),
    path("schedules/short-form/", short_form.short_form, name="short_form"),
    path("schedules/template.xlsx", short_form.template, name="template_workbook"),
    path("schedules/<int:number>/", schedules.schedule_page, name="schedule"),
    path("schedules/<int:number>/extend/", schedules.extend, name="extend_schedule"),
    path("schedules/<int:number>/workbook/<int:position>/", schedules.workbook_file, name="workbook_file"),
    path("schedules/<int:number>/files/<str:file>", schedules.output_file, name="schedule_file"),
    path("seeds/", seeds.seeds, name="seeds"),
    path("lists/", lists.lists, name="lists"),
    path("lists/upload/", lists.upload, name="upload_lists"),
    path("lists/release/", holds.release, name="release_superblock"),
    path("lists/<int:number>/", lists.places, name="list"),
]
