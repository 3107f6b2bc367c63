"""Tables of records and of the audit trail. Each export is audited before its first row is read."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

from django.db.models import Q, QuerySet

from trials.access import Access
from trials.addresses import titled
from trials.audit import chain
from trials.audit.identifiers import sealed_values
from trials.audit.kinds import Kind
from trials.audit.reading import Reader
from trials.audit.refusals import note_refusal
from trials.audit.secrecy import Secrecy
from trials.canonical import exact_time
from trials.database import in_order
from trials.dictionary.branching import checked_condition, named_lookup
from trials.dictionary.file import dictionary_table
from trials.dictionary.layout import Layout, Selection, withdrawal_column
from trials.dictionary.repeats import MARK as REPEAT_MARK
from trials.errors import Refusal
from trials.extensions import registry
from trials.logic import Expression, LogicError
from trials.models import AuditEntry, EventValues, Record, Run, schema_of
from trials.models.records import chunks, each_with_values
from trials.roles import UNBLINDING, Permission

Export = tuple[Sequence[str], Iterable[Sequence[object]]]
_EVERYTHING = Selection()


def gets_released_codes(access: Access) -> bool:
    """Whether this person's ordinary exports show the arms, because a blinded trial's codes have been released."""
    project = access.project
    return project.codes_released and access.may(Permission.EXPORT_RECORDS) and Secrecy(project).is_blinded


def note_export(access: Access, what: str) -> None:
    what = titled(what, access.randomization)
    details = {"what": what, "unblinded": access.may(Permission.SEE_CONCEALED) or gets_released_codes(access)}
    chain.note(access.project, access.actor, chain.AuditEvent(Kind.EXPORTED, details))


def export_records(access: Access, wanted: Selection = _EVERYTHING, *, what: str = "records") -> Export:
    """A row for each record and event that holds anything. What a module withholds from this person is blank."""
    access.require(Permission.EXPORT_RECORDS)
    project = access.project
    schema, sites = schema_of(project), {site.code: site for site in project.sites.all()}
    readable = access.records(Permission.EXPORT_RECORDS).order_by("pk")
    layout = Layout(schema, wanted, has_sites=bool(sites), has_repeats=has_repeats(project.run))
    condition = _condition(access, wanted.condition)
    note_export(access, what)
    records = list(readable) if not wanted.records else _named(readable, wanted.records)
    if wanted.changed_from or wanted.changed_until:
        records = _changed_between(project.run, records, wanted.changed_from, wanted.changed_until)
    shows_withdrawals = wanted.withdrawals and any(each.withdrawn for each in records) and records_consent(project.run)
    used = {column.name for column in layout.columns}
    tested = {each.field for each in (condition.references if condition else ())}
    # A module audits what it shows, so it is not asked for what nobody wants.
    modules = [
        each.export(access, records, labels=wanted.labels)
        for each in registry.allocation_fields
        if used & each.names(project)
    ]
    # A filter reads codes and the site's clock, as branching does, however the file writes them.
    for_filter = [
        each.open_values_of(access, records) for each in registry.allocation_fields if tested & each.names(project)
    ]

    def rows() -> Iterator[list[str]]:
        for record, stored in each_with_values(records):
            values = judged = stored
            for module in modules:
                values = values.updated(module.get(record.pk, {}))
            for module in for_filter:
                judged = judged.updated(module.get(record.pk, {}))
            site = str(sites.get(values.site, values.site)) if wanted.labels else values.site
            for key, row in layout.rows(record.name, values, site):
                if condition is None or condition.holds(named_lookup(schema, record.name, judged, key)):
                    yield [*row, "1" if record.withdrawn else ""] if shows_withdrawals else row

    return [*layout.headers, withdrawal_column(schema)] if shows_withdrawals else layout.headers, rows()


def records_consent(run: Run) -> bool:
    """Release 0.2.0 recorded only erasures, and what it stored must export as it did then."""
    return AuditEntry.objects.filter(chain=run.project_id, run=run.number, kind=Kind.CONSENT_CHANGED).exists()


def has_repeats(run: Run) -> bool:
    return EventValues.objects.filter(record__run=run, event__contains=REPEAT_MARK).exists()


def export_dictionary(access: Access) -> Export:
    access.require(Permission.EXPORT_RECORDS)
    note_export(access.without({*UNBLINDING, Permission.EXPORT_RECORDS}), "dictionary")
    return dictionary_table(schema_of(access.project).fields.values())


def _changed_between(run: Run, records: list[Record], begin: datetime | None, end: datetime | None) -> list[Record]:
    """The records that have any audit entry in this period, so that a randomization counts as a change too."""
    entries = AuditEntry.objects.filter(chain=run.project_id, run=run.number)
    entries = entries.filter(Q(at__gte=begin) if begin else Q(), Q(at__lte=end) if end else Q())
    names = set(entries.values_list("record", flat=True))
    return [record for record in records if record.name in names]


def _named(records: QuerySet[Record], names: Sequence[str]) -> list[Record]:
    found = (record for some in chunks(set(names)) for record in records.filter(name__in=some))
    return sorted(found, key=lambda record: record.pk)


def _condition(access: Access, text: str) -> Expression | None:
    if not text.strip():
        return None
    try:
        condition = checked_condition(schema_of(access.project), text)
    except LogicError as error:
        raise Refusal(f"The filter cannot be used. {error}") from None
    for module in registry.allocation_fields:
        allocation_fields = module.names(access.project)
        for used in condition.references:
            if used.field in allocation_fields and used.field not in module.open_names(access.project):
                note_refusal(access, f"records filtered by {used}")
                raise Refusal(f"The filter cannot use {used}, which is blinded or concealed in this project.")
    return condition


def audit_entries(access: Access) -> QuerySet[AuditEntry]:
    """The project's trail, less the entries about records at other people's sites."""
    access.require(Permission.READ_AUDIT)
    entries = AuditEntry.objects.filter(chain=access.project.pk)
    if access.may_everywhere(Permission.READ_AUDIT):
        return entries
    own = access.records(Permission.READ_AUDIT).values("name")
    return entries.filter(Q(record="") | Q(run=access.project.run.number, record__in=own))


def export_audit(access: Access) -> Export:
    """The audit trail as a table. `data` is the text that was hashed, or blank where this person may not see it."""
    entries, reader = audit_entries(access), Reader(access, for_a_file=True)
    note_export(access, "audit trail")

    def rows() -> Iterator[list[object]]:
        for some in chunks(in_order(entries, "sequence")):
            sealed = sealed_values(some)
            for each in some:
                shown = reader.entry(each, sealed)
                said = ["\n".join(shown.description), shown.reason]
                hashed = [each.format, each.chain, shown.data, each.hash, shown.reason_salt]
                yield [each.sequence, exact_time(each.at), each.actor, each.kind, each.run, each.record, *said, *hashed]

    people = ["sequence", "at", "actor", "kind", "run", "record", "description", "reason"]
    return [*people, "format", "chain", "data", "hash", "reason_salt"], rows()
