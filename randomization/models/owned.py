from django.db import models

from trials.addresses import LONGEST_NAME, MAIN, join_address


class Owned(models.Model):
    """A row that belongs to one of its project's randomizations."""

    randomization = models.CharField(max_length=LONGEST_NAME, default=MAIN)

    class Meta:
        abstract = True

    def address_in(self, slug: str) -> str:
        return join_address(slug, self.randomization)
