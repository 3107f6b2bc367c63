"""Marks the identifiers that an earlier release left unmarked, once its store is upgraded or restored."""

from trials.actions.set_up.configuration import ConfigurationChange
from trials.actions.set_up.marking import mark_filled_identifiers, marking_in_words
from trials.database import writing
from trials.dictionary.idle_logic import unmarked_identifiers
from trials.models import Project, schema_of

UPGRADER = "upgrade (Trialdraw)"


def mark_identifiers_in_older_projects() -> list[str]:
    """Returns what to tell whoever upgraded or restored the store."""
    projects = [each for each in Project.objects.order_by("slug") if unmarked_identifiers(schema_of(each))]
    return [f"{project.slug}: {line}" for project in projects for line in _mark(project)]


def _mark(project: Project) -> list[str]:
    with writing(project):
        change = ConfigurationChange(project, UPGRADER)
        marked = mark_filled_identifiers(change.project)
        # The set-up is not checked, since no other fault in it may leave an identifier unmarked.
        change.audit()
    return marking_in_words(marked)
