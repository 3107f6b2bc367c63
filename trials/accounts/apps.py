from django.apps import AppConfig


class AccountsConfig(AppConfig):
    name = "trials.accounts"

    def ready(self) -> None:
        # Importing these connects their receivers. The trail's go first, so that a failure precedes its lockout.
        from trials.audit import sign_ins  # noqa: F401, I001
        from trials.accounts import idle, lockout  # noqa: F401
