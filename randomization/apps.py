from django.apps import AppConfig


class RandomizationConfig(AppConfig):
    name = "randomization"

    def ready(self) -> None:
        from randomization import registration
        from randomization.planning.pages import registration as planning

        registration.register()
        planning.register()
