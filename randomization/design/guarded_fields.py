"""Fields that an earlier version of the design used for an arm, a fake allocation or diagnostics.

People's own files still have those columns, filled. As ordinary fields they would take the values in, and show them.
"""

from randomization.design.spec import DesignSpec, filled_fields
from randomization.models import DesignVersion, Randomization
from trials.dictionary.schema import split_reference


def versions_of_run(randomization: Randomization) -> list[DesignVersion]:
    """Those that have been in force since the run's first allocation."""
    first = randomization.allocations.order_by("number").values("design_version__number")[:1]
    return list(randomization.design_versions.filter(number__gte=first).order_by("number"))


def former_fields(randomization: Randomization, design: DesignSpec) -> set[str]:
    """The names of those fields, less the ones that this design fills itself."""
    earlier = (version.spec for version in versions_of_run(randomization))
    shown = {each for spec in earlier for each in (spec.field, spec.fake_field, spec.diagnostic_field) if each}
    return {split_reference(each)[1] for each in shown} - design.names_filled


def closed_former_fields(randomization: Randomization, in_force: DesignVersion) -> set[str]:
    """One that the design in force reads has to stay open, or nobody could be randomized."""
    return former_fields(randomization, in_force.spec) - in_force.spec.names_read if in_force.number > 1 else set()


def closed_fields(randomization: Randomization, in_force: DesignVersion | None) -> set[str]:
    """The names of all the fields that nobody may fill in, because of this randomization."""
    if in_force:
        references = [*in_force.spec.filled_fields, *closed_former_fields(randomization, in_force)]
    else:
        # Closed while a first draft is unfinished, so that nobody types an arm where the real one will stand.
        references = list(filled_fields(draft.stated)) if (draft := randomization.draft()) else []
    return {split_reference(each)[1] for each in references}
