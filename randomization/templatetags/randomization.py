from typing import Any

from django import template

from randomization.allocation.pages import wording
from randomization.allocation.screening import Code, Failure
from trials.models import Project, Record, schema_of

register = template.Library()


@register.simple_tag
def refusal_in_words(project: Project, refusal: dict[str, Any]) -> dict[str, str]:
    """For one of the refusals in a batch's tally."""
    record, failure = Record(pk=refusal["id"]), Failure(Code(refusal["failure"]), refusal["field"])
    url = wording.field_url(project, record, failure.field or "") or record.url(project)
    return {"url": url, "reason": wording.reason(schema_of(project), failure)}
