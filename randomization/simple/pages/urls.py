from django.urls import path

from randomization.simple.pages import chances

urlpatterns = [
    path("chances/", chances.chances_page, name="chances"),
    path("chances/<int:number>/", chances.chances_page, name="chance_table"),
    path("chances/new/", chances.new_chances, name="new_chances"),
    path("chances/chances.csv", chances.file_to_fill_in, name="chances_file"),
]
