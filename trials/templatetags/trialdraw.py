from dataclasses import replace
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from django import template
from django.core.paginator import Page
from django.http import HttpRequest
from django.urls import reverse

from trials.access import may_set_up
from trials.addresses import titled
from trials.extensions import Link, registry
from trials.management.overview import RELEASE

register = template.Library()
register.filter("may_set_up", may_set_up)


@register.filter
def in_zone(moment: datetime, zone: ZoneInfo) -> str:
    local = moment.astimezone(zone)
    return f"{local.day} {local:%b %Y, %H:%M:%S %Z}"


@register.filter
def grouped(number: int) -> str:
    return f"{number:,}"


@register.simple_tag
def project_tabs(request: HttpRequest) -> list[dict[str, Any]]:
    """A tab stays with the randomization in view, if that has the page. Its `choices` lead to the others."""
    access, tabs = request.access, []  # type: ignore[attr-defined]
    has_several = len(registry.randomizations(access.project)) > 1
    for page, offered in registry.pages_for(access):
        urls = {each.randomization: reverse(page.route, args=[each.address]) for each in offered}
        url = urls.get(access.randomization) or next(iter(urls.values()))
        choices = urls if has_several and page.per_randomization else {}
        # A page that they all share can be reached under any one's address.
        is_current = request.path.startswith(
            url if page.per_randomization else reverse(page.route, args=[access.address])
        )
        tab = {"label": page.label, "url": url, "current": is_current, "choices": choices}
        tabs.append(tab | {"finds_participants": page.finds_participants})
    return tabs


@register.simple_tag
def search_address(request: HttpRequest, tabs: list[dict[str, Any]]) -> str:
    """Where a page's search box leads. Blank if the page has the box among its filters, or the person finds nobody."""
    urls = [tab["url"] for tab in tabs if tab["finds_participants"]]
    return urls[0] if urls and request.path not in urls else ""


@register.simple_tag
def project_alerts(request: HttpRequest) -> list[Link]:
    access = request.access  # type: ignore[attr-defined]
    found: dict[Link, Link] = {}
    for name in registry.randomizations(access.project):
        for link in filter(None, (alert(access.about(name)) for alert in registry.alerts)):
            found.setdefault(link, replace(link, label=titled(link.label, name)))
    return [link for link in found.values() if link.url != request.path]


@register.simple_tag
def release() -> str:
    return RELEASE


@register.simple_tag
def nearby_pages(page: Page) -> list[Any]:
    return list(page.paginator.get_elided_page_range(page.number, on_each_side=1, on_ends=1))
