from django.apps import AppConfig
from django.db.models.signals import post_migrate


class TrialsConfig(AppConfig):
    name = "trials"
    verbose_name = "Projects"

    def ready(self) -> None:
        from trials import registration
        from trials.config import checks  # noqa: F401 (importing it registers them)
        from trials.models.append_only import install_triggers

        post_migrate.connect(install_triggers)
        registration.register()
