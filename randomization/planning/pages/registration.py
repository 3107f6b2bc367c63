from trials.extensions import Page, registry
from trials.roles import Permission


def register() -> None:
    registry.urlconfs.append("randomization.planning.pages.urls")
    registry.pages.append(Page("Planning", "planning", [Permission.TRY_DESIGNS], 72))
