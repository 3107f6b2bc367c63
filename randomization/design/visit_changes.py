"""What an amendment may not change once kits have been given."""

from randomization.design.guarded_fields import versions_of_run
from randomization.design.spec import DesignSpec
from randomization.design.visits import FIRST, UNSCHEDULED
from randomization.models import Randomization


def errors(randomization: Randomization, draft: DesignSpec) -> list[str]:
    if not randomization.run.is_live:
        return []
    found, later = [], {visit.name for visit in draft.visits[1:]}
    for visit, follows in sorted(randomization.dispensings.values_list("visit", "follows").distinct()):
        # Under another name or in another place, it would be dispensed a second time.
        if visit == FIRST and (follows in later or not draft.visits):
            found.append(f"Participants have been given kits at {follows}, so it must stay the first visit.")
        elif visit != FIRST and not visit.startswith(UNSCHEDULED) and visit not in later:
            found.append(f"Participants have been given kits at {visit}, so it must stay one of the later visits.")
    for version in filter(None, [*versions_of_run(randomization), randomization.version()]):
        found += [
            f'The periods of the arm "{arm}" began {",".join(was)}. More can be added, but these cannot change.'
            for arm, was in version.spec.sequences.items()
            if arm in draft.codes and draft.sequences.get(arm, ())[: len(was)] != was
        ]
    return list(dict.fromkeys(found))
