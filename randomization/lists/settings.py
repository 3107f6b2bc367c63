from dataclasses import dataclass

from randomization.design.settings import Holds, MethodSettings, setting
from randomization.design.spec import DesignSpec


@dataclass(frozen=True)
class ListSettings(MethodSettings):
    show_list_ids: bool = setting(
        False,
        Holds.FLAG,
        "Show each place's id",
        "For packs labelled by id. Ids that are not shuffled give away positions in the list.",
        section="The list",
    )
    hold_superblocks: bool = setting(
        False,
        Holds.FLAG,
        "Hold each later superblock",
        "For sentinels. Each waits until a statistician or an all-sites investigator releases it.",
        section="The list",
        stored_if_default=False,
    )


def uses_lists(design: DesignSpec) -> bool:
    return isinstance(design.settings, ListSettings)


def holds_superblocks(design: DesignSpec) -> bool:
    return uses_lists(design) and bool(design.settings.hold_superblocks)
