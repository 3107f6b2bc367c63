"""A trial that began in REDCap: its allocation table, and the export of its first participants."""

from dataclasses import replace

from randomization.lists.activate_list import Answers, activate_list
from randomization.lists.files import lists_in
from randomization.models import Allocation, Randomization
from tests import support

# Blocks of four and six.
ARMS = "APPAPAAPPAAPAPPPAAPAAPAPPAPAPAAPAAPP"
OTHER_ARMS = "PPAAAPAPPAPAPAAPPAPAAAPPAPAPPAAPPPAA"
TEXT_FIELDS = [
    replace(each, type="text", choices_or_formula="") if each.name in ("arm", "fake") else each
    for each in support.FIELDS
]


def list_project(**design):
    return support.make_project(**{"method": "list", "modes": [support.mode(variables=())]} | design)


def table(arms=ARMS, first=1, prefix="K", **levels):
    return [
        {"redcap_randomization_number": prefix and f"{prefix}{at:02}", "redcap_randomization_group": arm, **levels}
        for at, arm in enumerate(arms, first)
    ]


def activate(project, rows, **options):
    served = lists_in(Randomization(project), {"table.csv": support.as_csv(rows)}, "table.csv")
    return activate_list(support.shell(project), served, name="table.csv", answers=Answers(**options))


def earlier(cells, first=0, **values):
    """An hour apart, and named against their order."""
    return [
        {
            "record_id": f"e{999 - at}",
            "arm": cell,
            "when": f"2024-03-{1 + at // 12:02} {at % 12 + 8:02}:00:00",
            **values,
        }
        for at, cell in enumerate(cells, first)
    ]


def take_over(project, rows, **options):
    """Sorted by record name, as REDCap exports them."""
    by_name = sorted(rows, key=lambda row: row["record_id"])
    return support.import_rows(project, by_name, with_allocations=True, **options)


def next_places(project, count, **values):
    """The ids that so many new participants get."""
    names = [f"n{project.run.records.count() + at}" for at in range(count)]
    support.import_rows(project, [{"record_id": name, **values} for name in names])
    support.allocate(project, *project.run.records.filter(name__in=names).order_by("pk"))
    return list(Allocation.objects.filter(record__name__in=names).order_by("number").values_list("list_id", flat=True))


def in_order(column="record__name"):
    return list(Allocation.objects.order_by("number").values_list(column, flat=True))
