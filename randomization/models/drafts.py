"""The design as the admin edits it. It may be unfinished or wrong: the engine reads only frozen versions."""

import json
from typing import Any

from django.db import models

from randomization.allocation.method import METHODS, method_settings
from randomization.design.settings import declared_by
from randomization.design.spec import DesignSpec
from randomization.design.stored import spec_from
from randomization.models.owned import Owned
from trials.addresses import MAIN
from trials.models import Project


class Design(Owned):
    project = models.ForeignKey(Project, models.PROTECT, related_name="designs", db_index=False)
    method = models.CharField(max_length=20)
    stated_json = models.TextField(default="{}", help_text="The settings that were stated, by name.")
    withdrawn_through = models.PositiveIntegerField(
        default=0, editable=False, help_text="The last version that was taken out of force with none to follow it."
    )

    class Meta:
        constraints = [models.UniqueConstraint(fields=["project", "randomization"], name="one_draft_each")]

    def __str__(self) -> str:
        return (
            f"Design of {self.project}"
            if self.randomization == MAIN
            else f"Design of {self.project} ({self.randomization})"
        )

    def save(self, *args: Any, **kwargs: Any) -> None:
        if self._state.adding:
            # The name may have been used before, and its old versions must not come back into force.
            earlier = self.project.design_versions.filter(randomization=self.randomization)
            self.withdrawn_through = earlier.aggregate(last=models.Max("number", default=0))["last"]
        super().save(*args, **kwargs)

    @property
    def stated(self) -> dict[str, Any]:
        """Shaped like a stored version. Anything may be left out, and other methods' settings are kept."""
        return dict(json.loads(self.stated_json))

    def restate(self, **changes: Any) -> None:
        """Replaces what is named and keeps the rest. The caller saves it, inside `configuring`."""
        self.method = changes.pop("method", self.method)
        self.stated_json = json.dumps(self.stated | changes)

    def unused_settings(self) -> list[str]:
        """Other methods' settings that are not at their defaults. A project file may have them."""
        declared, own = method_settings(), declared_by(METHODS[self.method].settings)
        others = {name: value for name, value in self.stated.items() if name in declared and name not in own}
        return [name for name, value in others.items() if value and value != declared[name].default]

    def spec(self) -> DesignSpec:
        stated = self.stated
        return spec_from(self.method, METHODS[self.method].settings.as_stated(stated), stated)
