from django.urls import path

from randomization.planning.pages import asking, reports

urlpatterns = [
    path("planning/", reports.overview, name="planning"),
    path("planning/simulate/", asking.simulate, name="simulate"),
    path("planning/assess/", asking.assess, name="assess"),
    path("planning/rerandomize/", asking.rerandomize, name="rerandomize"),
    path("planning/<int:job_id>/", reports.report, name="planning_report"),
    path("planning/<int:job_id>/<str:file>", reports.download, name="planning_file"),
]
