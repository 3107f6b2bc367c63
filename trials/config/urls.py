from django.contrib import admin
from django.urls import URLPattern, URLResolver, include, path, register_converter

from trials.addresses import AddressConverter
from trials.extensions import registry
from trials.redcap.endpoint import api
from trials.views import (
    audit,
    consent,
    downloads,
    entry,
    erasure,
    errors,
    imports,
    jobs,
    projects,
    proposals,
    records,
    restores,
    status,
    tokens,
)

register_converter(AddressConverter, "address")

record_routes = [
    path("", records.record, name="record"),
    path("move/", records.move, name="move_record"),
    path("withdraw/", consent.withdraw, name="withdraw_consent"),
    path("erase/", erasure.erase, name="erase"),
    path("forms/<slug:form>/", entry.form, name="form"),
    path("events/<slug:event>/forms/<slug:form>/", entry.form, name="event_form"),
]

project_routes: list[URLPattern | URLResolver] = [
    path("", projects.project, name="project"),
    path("records/", records.records, name="records"),
    path("records/add/", records.add, name="add_record"),
    path("records/<int:record_id>/", include(record_routes)),
    path("import/", imports.import_page, name="import_records"),
    path("downloads/", downloads.downloads, name="downloads"),
    path("downloads/<slug:name>.csv", downloads.download, name="download"),
    path("audit/", audit.trail, name="audit"),
    path("audit/sign-ins/", audit.sign_ins, name="sign_ins"),
    path("audit/verify/", audit.verify_page, name="verify"),
    path("jobs/", jobs.jobs, name="jobs"),
    path("jobs/<int:job_id>/", jobs.job, name="job"),
    path("status/", status.status, name="status"),
    path("status/to/<slug:status>/", status.change_status, name="change_status"),
    path("status/restored/", restores.restored, name="restored"),
    path("status/release/", status.release, name="release_codes"),
    path("status/archives/", status.new_archive, name="new_archive"),
    path("status/archives/<int:job_id>.zip", status.archive_file, name="archive_file"),
    path("status/requests/<int:number>/", proposals.proposal, name="proposal"),
    path("status/requests/<int:number>/decline/", proposals.decline, name="decline"),
    path("tokens/", tokens.own_tokens, name="tokens"),
    *(path("", include(urlconf)) for urlconf in registry.urlconfs),
]

urlpatterns = [
    path("", projects.home, name="home"),
    path("", include("trials.accounts.urls")),
    path("projects/<address:slug>/", include(project_routes)),
    path("api/", api, name="api"),
    *(path("", include(urlconf)) for urlconf in registry.site_urlconfs),
    path("admin/", admin.site.urls),
]

handler400 = errors.bad_request
handler500 = errors.server_error
