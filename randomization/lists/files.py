"""Reads files of lists for a project, whose labels and site names an allocation table may have in place of codes."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

from randomization.design.spec import DesignSpec
from randomization.lists.activate_list import list_design
from randomization.lists.building import factor_level
from randomization.methods import schedules
from randomization.methods.schedules.read_redcap import Spelling, read_redcap
from randomization.models import Randomization
from randomization.refusals import refusing
from trials.dictionary.levels import factor_reference
from trials.dictionary.schema import SITE, split_reference
from trials.dictionary.values import BadValue, by_value, doubt_about
from trials.models import Project, schema_of
from trials.models.projects import SiteFinder
from trials.tables import DEFAULT_ENCODING, header_key, read_file


def lists_at(
    randomization: Randomization, path: Path, name: str, *, encoding: str = DEFAULT_ENCODING
) -> schedules.ServedSchedule:
    if not path.is_dir():
        return lists_in(randomization, {path.name: read_file(path)}, name, encoding=encoding)
    with refusing(f"{name} was not put in force."):
        return schedules.read_lists(path)


def lists_in(
    randomization: Randomization, files: Mapping[str, bytes], name: str, *, encoding: str = DEFAULT_ENCODING
) -> schedules.ServedSchedule:
    design = list_design(randomization)
    with refusing(f"{name} was not put in force."):
        if len(files) != 1 or next(iter(files)).endswith(".json"):
            return schedules.parse_lists(files)
        ((file, data),) = files.items()
        arm_field, spelling = split_reference(design.field)[1], _spelling(randomization.project, design)
        return read_redcap(data, file, arm_field, design.ratios or None, spelling, encoding=encoding)


def _spelling(project: Project, design: DesignSpec) -> Spelling:
    """What is not known stays as it is written, for the checks that follow to name."""
    schema, sites = schema_of(project), SiteFinder(project)
    field = schema.references[design.field]
    labels = [*((code, field.display(code)) for code in field.choices), *design.arm_labels.items()]
    labels += [(code, code) for code in (*field.choices, *design.ratios)]
    future_sites: dict[str, str] = {}

    def arm(text: str) -> str:
        meant = {code for code, label in labels if by_value(header_key(label)) == by_value(header_key(text))}
        return meant.pop() if len(meant) == 1 and text not in dict(labels) else text

    def level(column: str, text: str) -> str:
        reference = factor_reference(schema, column)
        try:
            if reference == SITE:
                return site.code if (site := sites.find(text)) else future_sites.setdefault(header_key(text), text)
            return factor_level(schema, reference, text) if reference in schema.references else text
        except BadValue:
            return text

    def doubt(column: str, texts: set[str]) -> str:
        if not column:
            return doubt_about(texts, labels)
        factor = schema.references.get(factor_reference(schema, column))
        return doubt_about(texts, [(code, factor.display(code)) for code in factor.choices]) if factor else ""

    return Spelling(cache(arm), cache(level), doubt)
