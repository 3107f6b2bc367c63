"""Tables of records and of the audit trail. Each export is audited before its first row is read."""

from collections.abc import Iterable, Iterator, Sequence

from django.db.models import Q, QuerySet

from trials.access import Access
from trials.audit import chain, wording
from trials.audit.identifiers import sealed_values
from trials.audit.kinds import Kind
from trials.canonical import exact_time
from trials.database import in_order
from trials.dictionary.schema import EVENT_COLUMN, SITE
from trials.extensions import registry
from trials.models import AuditEntry, schema_of
from trials.models.records import chunks, each_with_values
from trials.roles import Permission

Export = tuple[Sequence[str], Iterable[Sequence[object]]]


def note_export(access: Access, what: str) -> None:
    details = {"what": what, "unblinded": access.may(Permission.SEE_CONCEALED)}
    chain.note(access.project, access.actor, chain.Happening(Kind.EXPORTED, details))


def export_records(access: Access) -> Export:
    """REDCap's raw layout: a row for each record and event that holds anything."""
    access.require(Permission.EXPORT_RECORDS)
    note_export(access, "records")
    schema = schema_of(access.project)
    records = list(access.records(Permission.EXPORT_RECORDS).order_by("pk"))
    from_modules = [windows.export(access, records) for windows in registry.windows]
    has_events, has_sites = bool(schema.named_events), access.project.sites.exists()

    def rows() -> Iterator[list[str]]:
        for record, values in each_with_values(records):
            for module in from_modules:
                values = values.updated(module.get(record.pk, {}))
            for event in [event for event in schema.events if event in values.events] or list(schema.events)[:1]:
                held = values.events.get(event, {})
                cells = (held.get(name, "") for name in schema.columns)
                yield [record.name, *[event] * has_events, *[values.site] * has_sites, *cells]

    return [schema.record_field, *[EVENT_COLUMN] * has_events, *[SITE] * has_sites, *schema.columns], rows()


def audit_entries(access: Access) -> QuerySet[AuditEntry]:
    """The project's trail, less the entries about records at other people's sites."""
    access.require(Permission.READ_AUDIT)
    entries = AuditEntry.objects.filter(chain=access.project.pk)
    if access.may_everywhere(Permission.READ_AUDIT):
        return entries
    own = access.records(Permission.READ_AUDIT).values("name")
    return entries.filter(Q(record="") | Q(run=access.project.run.number, record__in=own))


def export_audit(access: Access) -> Export:
    """`data` is the very text that was hashed, so the chain can be checked from this file alone."""
    entries = audit_entries(access)
    note_export(access, "audit trail")

    def rows() -> Iterator[list[object]]:
        for some in chunks(in_order(entries, "sequence")):
            sealed = sealed_values(some)
            for each in some:
                said = ["\n".join(wording.describe(each, sealed)), each.details.get("reason", "")]
                hashed = [each.format, each.chain, each.data, each.hash]
                yield [each.sequence, exact_time(each.at), each.actor, each.kind, each.run, each.record, *said, *hashed]

    people = ["sequence", "at", "actor", "kind", "run", "record", "description", "reason"]
    return [*people, "format", "chain", "data", "hash"], rows()
