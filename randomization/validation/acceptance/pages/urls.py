from django.urls import path

from randomization.validation.acceptance.pages import views

urlpatterns = [
    path("design/acceptance/", views.overview, name="acceptance"),
    path("design/acceptance/<int:number>/", views.report, name="acceptance_report"),
    path("design/acceptance/<int:number>/report.json", views.report_file, name="acceptance_file"),
]
