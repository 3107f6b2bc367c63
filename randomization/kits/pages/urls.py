from django.urls import path

from randomization.kits.pages import accountability, kits, resupply, sheets, visits

urlpatterns = [
    path("records/<int:record_id>/visits/", visits.overview, name="visits"),
    path("records/<int:record_id>/dispense/<slug:visit>/", visits.dispense, name="dispense"),
    path("records/<int:record_id>/treatment/", visits.stop_or_resume, name="stop_treatment"),
    path("records/<int:record_id>/replace-kit/", visits.replace, name="replace_kit"),
    path("records/<int:record_id>/return-kit/", visits.take_back, name="return_kit"),
    path("accountability/", accountability.stories, name="accountability"),
    path("accountability.csv", accountability.stories_file, name="accountability_file"),
    path("kits/", kits.overview, name="kits"),
    path("kits/generate/", kits.generate, name="generate_kits"),
    path("kits/upload/", kits.upload, name="upload_kits"),
    path("kits/import/", kits.import_given, name="import_given_kits"),
    path("kits/send/", kits.send, name="send_kits"),
    path("kits/withdraw/", kits.withdraw, name="withdraw_kits"),
    path("kits/destroy/", kits.destroy, name="destroy_kits"),
    path("kits/shipments/<int:number>/", kits.packing_list, name="packing_list"),
    path("kits/shipments/<int:number>/quarantine/", kits.quarantine, {"release": False}, name="quarantine"),
    path("kits/shipments/<int:number>/release/", kits.quarantine, {"release": True}, name="release_shipment"),
    path("kits/resupply/", resupply.overview, name="resupply"),
    path("kits/resupply/levels/", resupply.levels, name="resupply_levels"),
    path("kits/sheets/", sheets.print_sheets, name="sealed_sheets"),
    path("kits/sheets/opened/", sheets.opened_sheet, name="opened_sheet"),
]
