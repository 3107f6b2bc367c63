"""The pages, downloads and audit wording that serve REDCap's users."""

from functools import partial

from trials.actions.capture.exports import export_dictionary, export_records
from trials.actions.people import tokens
from trials.dictionary.layout import Selection
from trials.extensions import Download, Page, registry
from trials.roles import Permission

# Site staff may hold a token too, but seldom do: they reach the page from the API's own.
_SCRIPTING = [Permission.EXPORT_RECORDS, Permission.IMPORT_RECORDS]


def register() -> None:
    registry.audit_kinds.update(tokens.AUDIT_KINDS)
    registry.pages.append(Page("API", "tokens", _SCRIPTING, 85))
    registry.downloads += [
        _records("labels", "with labels", "Questions and answers in words, in place of names and codes.", labels=True),
        _records("no-identifiers", "without identifiers", "Less the fields marked as identifiers.", identifiers=False),
        _records(
            "labels-no-identifiers",
            "with labels and without identifiers",
            "In words, less the fields marked as identifiers.",
            labels=True,
            identifiers=False,
        ),
        Download(
            "dictionary",
            "Data dictionary",
            "Every field, as REDCap takes it.",
            Permission.EXPORT_RECORDS,
            export_dictionary,
        ),
    ]


def _records(name: str, how: str, description: str, *, labels: bool = False, identifiers: bool = True) -> Download:
    wanted = Selection(labels=labels, label_headers=labels, identifiers=identifiers)
    table = partial(export_records, wanted=wanted, what=f"records, {how}")
    return Download(f"records-{name}", f"Records, {how}", description, Permission.EXPORT_RECORDS, table)
