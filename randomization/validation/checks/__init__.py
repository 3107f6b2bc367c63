"""The requirements, each written once beside its check. The report and the table in the manual both come from here."""

from types import ModuleType

from randomization.validation.checks import (
    backup,
    blinding,
    concurrency,
    dispensing,
    eligibility,
    installation,
    methods,
    operation,
    ratios,
    tampering,
)
from randomization.validation.requirement import Requirement


def _requirements_in(module: ModuleType) -> list[Requirement]:
    return [each for each in vars(module).values() if isinstance(each, Requirement)]


ON_THE_INSTALLATION = _requirements_in(installation)
"""These read the real store, and write nothing to it."""
BY_SUBJECT = {
    "Installation": ON_THE_INSTALLATION,
    "Methods": _requirements_in(methods),
    "Eligibility": _requirements_in(eligibility),
    "Ratios": _requirements_in(ratios),
    "Blinding": _requirements_in(blinding),
    "Operation": _requirements_in(operation),
    "Concurrent allocation": _requirements_in(concurrency),
    "Tampering": _requirements_in(tampering),
    "Dispensing": _requirements_in(dispensing),
    "Backup and restore": _requirements_in(backup),
}
REQUIREMENTS = [each for some in BY_SUBJECT.values() for each in some]
ON_SCRATCH_DATA = [each for each in REQUIREMENTS if each not in ON_THE_INSTALLATION]
