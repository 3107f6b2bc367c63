from django.apps import AppConfig
from django.db.backends.signals import connection_created
from django.db.models.signals import post_migrate


class TrialsConfig(AppConfig):
    name = "trials"
    verbose_name = "Projects"

    def ready(self) -> None:
        from trials import database_log, registration
        from trials.config import checks  # noqa: F401 (importing it registers them)
        from trials.models.append_only import install_triggers

        connection_created.connect(database_log.quieten)
        post_migrate.connect(install_triggers)
        registration.register()
