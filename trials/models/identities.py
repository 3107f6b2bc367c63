from django.conf import settings
from django.contrib.auth.models import AnonymousUser, User
from django.db import models


class Identity(models.Model):
    """Links an account to one person at the single sign-on provider."""

    user = models.OneToOneField(settings.AUTH_USER_MODEL, models.CASCADE, related_name="+")
    issuer = models.CharField(max_length=255)
    subject = models.CharField(max_length=255)
    known_as = models.CharField(max_length=255, help_text="What the provider called them then. It is only shown.")

    class Meta:
        constraints = [models.UniqueConstraint(fields=["issuer", "subject"], name="one_account_for_an_identity")]

    def __str__(self) -> str:
        return f"{self.known_as} (subject {self.subject} at {self.issuer})"

    @classmethod
    def of(cls, user: User | AnonymousUser) -> "Identity | None":
        """Whatever the settings say: a lost or mistyped issuer must not give an account back to its password."""
        return cls.objects.filter(user=user.pk or 0).first()

    @property
    def is_usable(self) -> bool:
        """Whether its provider is the one in the settings."""
        return bool(settings.OIDC and settings.OIDC.issuer == self.issuer)
