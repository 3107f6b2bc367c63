"""A plan's schemes as CSV text. It is stored with the lists, so that simulations can draw them again."""

from collections.abc import Iterable, Mapping, Sequence

from trials.tables import csv_text

from .plan import Plan, Scheme
from .workbook.read import parse_plan
from .workbook.tabs import COLUMNS


def scheme_tabs(plan: Plan) -> dict[str, str]:
    schemes = {each.scheme.name: each.scheme for each in plan.lists}
    kinds = {row.kind.name: row.kind for scheme in schemes.values() for row in scheme.rows}
    tabs: dict[str, tuple[Sequence[str], Iterable[Sequence[object]]]] = {
        "Treatments": (["Code"], [[code] for code in sorted({c for kind in kinds.values() for c in kind.codes})]),
        "Blocks": (
            COLUMNS["Blocks"],
            [
                (name, ",".join(pattern), permute)
                for name, kind in kinds.items()
                for permute, patterns in (("Y", kind.permuted), ("N", kind.fixed), ("X", kind.excluded))
                for pattern in patterns
            ],
        ),
        "Schemes": (
            COLUMNS["Schemes"],
            [
                (name, row.superblock, row.kind.name, row.count, "Y" if row.replacement else "N", *row.procedure_texts)
                for name, scheme in schemes.items()
                for row in scheme.rows
            ],
        ),
        "Segments": (["Segment", "Scheme"], [(name, name) for name in schemes]),
    }
    return {tab: csv_text(*table) for tab, table in tabs.items()}


def schemes_in(tabs: Mapping[str, str]) -> Mapping[str, Scheme]:
    return parse_plan({f"{tab}.csv": text.encode() for tab, text in tabs.items()}).schemes
