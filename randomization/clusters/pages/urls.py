from django.urls import path

from randomization.clusters.pages import clusters, wedge

urlpatterns = [
    path("clusters/", clusters.overview, name="clusters"),
    path("clusters/dates/", wedge.dates, name="step_dates"),
    path("crossover/", wedge.crossover_dates, name="crossovers"),
    path("clusters/test/", clusters.test, name="cluster_test"),
    path("clusters/tries/<int:number>/", clusters.scoring_page, name="scoring"),
    path("clusters/tries/<int:number>/columns/", clusters.columns, name="cluster_columns"),
    path("clusters/blocks/<int:number>/report/", clusters.report, name="cluster_report"),
    path("clusters/blocks/<int:number>/candidates.csv", clusters.candidates, name="cluster_candidates"),
]
