"""How a project's randomizations relate: which are made together, and which come after others.

Those made together have one *lead*, which names no other in `together_with`. The rest are its *further* ones.
"""

from collections.abc import Mapping

from randomization.design.spec import DesignSpec

Designs = Mapping[str, DesignSpec]
"""By the name of the randomization."""


def lead_of(designs: Designs, name: str) -> str:
    """The answer may be a name that has no design."""
    passed = {name}
    while name in designs and (named := designs[name].together_with) and named not in passed:
        passed.add(name := named)
    return name


def made_together(designs: Designs, name: str) -> list[str]:
    """Everything that is made when this one is, with the lead first."""
    lead = lead_of(designs, name)
    return [lead, *(other for other in designs if other != lead and lead_of(designs, other) == lead)]


def comes_after(designs: Designs, name: str) -> str:
    """The one that must be made first, if any. A further randomization waits for whatever its lead does."""
    lead = designs.get(lead_of(designs, name))
    return lead.after if lead else ""


def all_before(designs: Designs, name: str) -> list[str]:
    """Those that come before it, directly or not, with whatever is made together with them."""
    found: list[str] = []
    while (name := comes_after(designs, name)) and name not in found:
        found += made_together(designs, name)
    return found


def earliest_first(designs: Designs) -> list[str]:
    """Every name, each after all those that it waits for, and each lead before its further ones."""
    return sorted(designs, key=lambda name: (len(all_before(designs, name)), bool(designs[name].together_with)))
