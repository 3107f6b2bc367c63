"""The two addresses that other servers call."""

from django.urls import path

from randomization.connector.pages import systems, trigger

urlpatterns = [
    path("triggers/<slug:slug>/<slug:secret>/", trigger.trigger, name="redcap_trigger"),
    path("api/randomize/", systems.randomize_call, name="system_randomize"),
]
