"""Text that is filled from an identifier is one too. Exports, the archive and erasure all go by the mark."""

from trials.dictionary.idle_logic import unmarked_identifiers
from trials.models import Field, Project, schema_of
from trials.models.projects import new_stamp


def mark_filled_identifiers(project: Project) -> list[str]:
    """Returns the names that it marked. Call it inside a `ConfigurationChange`, which audits that."""
    if names := unmarked_identifiers(schema_of(project)):
        Field.objects.filter(project=project, name__in=names).update(identifier=True)
        project.configuration_stamp = new_stamp()
        project.save(update_fields=["configuration_stamp"])
    return names


def marking_in_words(names: list[str]) -> list[str]:
    return [f"Marked as identifiers, because they are filled from one: {', '.join(names)}."] if names else []
