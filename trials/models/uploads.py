from django.conf import settings
from django.db import models


class HeldUpload(models.Model):
    """A file that waits between its preview and its confirmation. In the database, so every machine can reach it."""

    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE, related_name="+")
    token = models.CharField(max_length=32, help_text="Shared by the files that were uploaded together.")
    field = models.CharField(max_length=40, help_text="The form field that it was chosen in.")
    name = models.TextField()
    data = models.BinaryField()
    uploaded_at = models.DateTimeField(auto_now_add=True)

    def __str__(self) -> str:
        return self.name
