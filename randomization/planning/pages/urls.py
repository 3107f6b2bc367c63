from django.urls import path

from randomization.planning.pages import adoption, asking, reports

urlpatterns = [
    path("planning/", reports.overview, name="planning"),
    path("planning/simulate/", asking.simulate, name="simulate"),
    path("planning/assess/", asking.assess, name="assess"),
    path("planning/rerandomize/", asking.rerandomize, name="rerandomize"),
    path("planning/<int:job_id>/", reports.report, name="planning_report"),
    path("planning/<int:job_id>/adopt/<int:number>/", adoption.adopt, name="adopt_design"),
    path("planning/<int:job_id>/<str:file>", reports.download, name="planning_file"),
]
