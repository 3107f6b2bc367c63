from django.conf import settings
from django.db import models


class Letter(models.Model):
    """An email that is not sent yet. It commits with what it tells of, and is removed once it has gone."""

    to = models.TextField()
    subject = models.TextField()
    body = models.TextField()
    # A letter with a reset link has no stored body. It is written for this account when it is sent.
    reset_for = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE, null=True, related_name="+")
    written_at = models.DateTimeField()
    due_at = models.DateTimeField(db_index=True)
    attempts = models.PositiveIntegerField(default=0)

    def __str__(self) -> str:
        return f"letter {self.pk}"
