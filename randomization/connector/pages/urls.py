from django.urls import path

from randomization.connector.pages import moving, record_link, status, systems

urlpatterns = [
    path("redcap/", status.status, name="redcap"),
    path("redcap/record/", record_link.open_record, name="redcap_record"),
    path("redcap/move/", moving.move_page, name="move_from_module"),
    path("tokens/systems/", systems.tokens, name="system_tokens"),
]
