"""What the status page and `sync_redcap` say."""

from dataclasses import dataclass

from django.db.models import OuterRef, Q, QuerySet, Subquery

from randomization.connector import findings, owing
from randomization.connector.plan import FieldPlan
from randomization.connector.results import refusal_in_words
from randomization.models import RedcapConnection, RedcapRecord
from trials.access import Access
from trials.roles import Permission

LISTS = {
    "attention": ("Needs a person", ~Q(findings=[]) & Q(trouble_since__isnull=False)),
    "writes": ("Waiting to be written", Q(write_due_at__isnull=False)),
    "refused": ("Refused", Q(is_refused=True)),
    "acknowledged": ("Acknowledged", ~Q(acknowledged=[])),
}


@dataclass(frozen=True)
class Line:
    name: str
    record_id: int | None
    sentences: list[str]


def listed(access: Access, which: str) -> QuerySet[RedcapRecord]:
    """At this person's sites. A record that has yet to be copied is at none."""
    run = access.project.run
    record = run.records.filter(name=OuterRef("name"))
    states = run.redcap_records.filter(LISTS[which][1]).order_by("pk")
    states = states.annotate(record_id=Subquery(record.values("pk")), site=Subquery(record.values("site")))
    return access.narrow(states, Permission.READ_RECORDS, "site")


def line_for(access: Access, plan: FieldPlan, state: RedcapRecord) -> Line:
    sentences = [findings.in_words(plan.schema, each) for each in state.findings]
    if state.is_refused:
        sentences += [refusal_in_words(plan, refusal) for refusal in state.refusals.values()]
    if state.owed:
        titles = ", ".join(map(plan.schema.title, state.owed))
        why = (
            "Nothing is written until the restored project resumes."
            if access.project.restored_from
            else state.write_error
        )
        sentences.append(f"Not yet written: {titles}. {why}".strip())
    return Line(state.name, getattr(state, "record_id", None), sentences)


def unsent_count(access: Access, connection: RedcapConnection) -> int:
    """Results that no worker has yet taken up, at any site."""
    return owing.unfollowed(access.project, connection).values("record").order_by().distinct().count()
