"""REDCap's data access groups are sites here."""

from collections.abc import Collection, Mapping

from randomization.connector.structure import one_line
from trials.dictionary.values import BadValue
from trials.models import Project, Site
from trials.models.projects import SiteFinder


def match_groups(
    project: Project, known: Mapping[str, str], groups: Mapping[str, str]
) -> tuple[dict[str, str], dict[str, str]]:
    """`known` has site codes and `groups` has labels, by unique name. Returns codes, and the groups with no site."""
    finder, codes, unmatched = SiteFinder(project), {}, {}
    for name, label in groups.items():
        site = finder.by_code.get(known.get(name, "")) or _find(finder, name) or _find(finder, label)
        if site:
            codes[name] = site.code
        else:
            unmatched[name] = label
    return codes, unmatched


def add_sites(project: Project, groups: Mapping[str, str]) -> dict[str, str]:
    """Call it inside a change of set-up. Returns their codes by unique name."""
    sites = {
        name: Site(project=project, code=one_line(name, 100), name=one_line(label, 200))
        for name, label in groups.items()
    }
    Site.objects.bulk_create(sites.values())
    return {name: site.code for name, site in sites.items()}


def renaming_problems(project: Project, lost_codes: Collection[str], new_groups: Mapping[str, str]) -> list[str]:
    """A renamed group gets another unique name. Taken for a new site, it would begin its strata afresh."""
    lost = sorted(project.sites.filter(code__in=lost_codes, records__run=project.run).values_list("code", flat=True))
    return [
        f"REDCap has a new data access group, {name}, and no longer has that of the site {lost[0]}. If it was renamed, "
        f'give the site here the name "{one_line(label or name, 200)}". If not, add a site with the code {name}.'
        for name, label in (new_groups.items() if lost else ())
    ]


def _find(finder: SiteFinder, text: str) -> Site | None:
    try:
        return finder.find(text) if text else None
    except BadValue:
        return None
