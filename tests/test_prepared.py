import pytest

from tests.support import make_project, put
from trials.models import Record
from trials.prepared import prepared

pytestmark = pytest.mark.django_db


def named(run, names):
    found = Record.objects.filter(name__in=names, withdrawn=False).filter(run=run).exclude(name="x")
    return found.order_by("name").values_list("name", "site__code", "withdrawn")


@pytest.mark.parametrize("names", [[], ["1"], ["2", "1"], ["1", "1", "x"], ["50%s' --"], ["2000000001"]])
def test_it_gives_the_rows_that_django_gives(names):
    project = make_project()
    for name in ("1", "2", "x"):
        put(project, name)
    query = prepared(named)

    for run in (project.run.pk, 0):
        assert query(run, names) == list(named(run, names))


def test_a_query_that_changes_an_argument_is_a_fault():
    with pytest.raises(AssertionError, match="unchanged"):
        prepared(lambda run: Record.objects.filter(run=run + 5).values_list("pk"))(1)
