from django.contrib.admin import apps


class AdminConfig(apps.AdminConfig):
    default_site = "trials.config.admin_site.SetupSite"
