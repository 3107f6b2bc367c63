from typing import Any

from django import template

from randomization.allocation import reasons
from randomization.allocation.pages.answers import Review
from randomization.allocation.screening import Failure
from randomization.models import Randomization
from trials.access import Access
from trials.models import Record, schema_of
from trials.models.records import each_with_values

register = template.Library()


@register.simple_tag
def refusals_in_words(access: Access, refusals: list[dict[str, Any]]) -> list[dict[str, str]]:
    """For a batch's tally. Each links to the question at fault, or else to its record."""
    project, design, lines = access.project, Randomization.of(access).required_version().spec, []
    schema, records = schema_of(project), Record.objects.filter(pk__in=[each["id"] for each in refusals])
    found = {record.pk: (record, values) for record, values in each_with_values(records.select_related("site"))}
    for refusal in refusals:
        (record, values), field = found[refusal["id"]], refusal["field"]
        link = Review(project, design, record, values).answer(field).link if field in schema.references else None
        reason = reasons.reason(schema, Failure.from_json(refusal))
        lines.append({"record": record.name, "url": link.url if link else record.url(project), "reason": reason})
    return lines
