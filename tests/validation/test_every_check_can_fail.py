"""Breaks the product in one way for each requirement, and sees that requirement fail for that very reason."""

from importlib import import_module

import pytest
from django.core.management import get_commands, load_command_class

from randomization.validation.checks import REQUIREMENTS
from tests.validation.breaks import BREAKS
from tests.validation.support import unmet_by_the_suites_database

BY_NUMBER = {each.number: each for each in REQUIREMENTS}
FILES, RESTORE = 1, 44


def cases(*, commits):
    marks = {RESTORE: [pytest.mark.slow]}
    return [
        pytest.param(each, id=f"R{each.number}-{each.apply.__name__}", marks=marks.get(each.number, []))
        for each in BREAKS
        if each.commits == commits
    ]


@pytest.fixture(scope="module", autouse=True)
def everything_imported():
    """A module that was first imported during a break would keep the broken function."""
    import_module("trials.config.urls")
    for name, app in get_commands().items():
        if app in ("trials", "randomization"):
            load_command_class(app, name)


def assert_fails(broken):
    with pytest.MonkeyPatch.context() as patch:
        broken.apply(patch)
        result = BY_NUMBER[broken.number].run()

    assert not result.passed
    assert [each for each in result.comparisons if broken.shows_in in each.what and not each.agrees], result


@pytest.mark.parametrize("broken", cases(commits=False))
def test_a_break_fails_its_requirement(db, broken):
    assert_fails(broken)


@pytest.mark.parametrize("broken", cases(commits=True))
def test_a_break_fails_a_requirement_that_needs_commits(committing_db, broken):
    assert_fails(broken)


def test_every_requirement_has_a_break():
    """Files are changed in test_installed.py."""
    assert {FILES, *(each.number for each in BREAKS)} == BY_NUMBER.keys()


@pytest.mark.slow
def test_with_no_break_they_all_pass_here(committing_db):
    """Or the tests above could be failing for want of something in the tests' own store."""
    results = {each.id: each.run() for each in REQUIREMENTS}

    failed = {number: result for number, result in results.items() if not result.passed}
    assert list(failed) == unmet_by_the_suites_database(), failed
