"""Makes acceptance reports, and reads them as rows."""

from randomization.validation.acceptance import making
from tests import support
from trials.dictionary.fields import FieldSpec


def calc(name, label, formula):
    return FieldSpec(name, "baseline", type="calc", label=label, choices_or_formula=formula)


def fields(*more):
    return [support.FIELDS[0], *more, *support.FIELDS[1:]]


def make_report(project, participants=10):
    return making.make(support.shell(project), participants, lambda share, stage: None)


def checks(report, section=None, name="main"):
    (part,) = (each for each in report.content["randomizations"] if each["name"] == name)
    return [check for check in part["checks"] if section in (None, check["section"])]


def tried(report, section=None, name="main"):
    """What happened, by the answers shown."""
    rows = (each for check in checks(report, section, name) for each in check["participants"])
    return {"; ".join(each["answers"]): each["happened"] for each in rows}


def gaps(report):
    return [gap for check in checks(report) for gap in check["gaps"]]
