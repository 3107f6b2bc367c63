"""Every Python name that the manual gives has its parameters, its source and an example, and all examples run."""

import doctest
import inspect
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import pytest

from randomization import methods

ROOT = Path(__file__).resolve().parents[2]
MODULES = [import_module(each.name) for each in pkgutil.walk_packages(methods.__path__, f"{methods.__name__}.")]
EXAMPLES = [found for module in MODULES for found in doctest.DocTestFinder().find(module) if found.examples]


def documented():
    """The functions and classes that the manual's sections on Python name, in code or in backticks."""
    found = {}
    for page in sorted((ROOT / "docs").glob("*.md")):
        for section in re.findall(r"^## [^\n]*Python\n(.*?)(?=^## |\Z)", page.read_text(), re.MULTILINE | re.DOTALL):
            code = " ".join(re.findall(r"`+([^`]+)`+", section))
            words = set(re.findall(r"\w+", code))
            for package in (each.name for each in pkgutil.iter_modules(methods.__path__) if each.name in words):
                module = import_module(f"{methods.__name__}.{package}")
                for name in words:
                    value = getattr(module, name, None)
                    if inspect.isfunction(value) or inspect.isclass(value):
                        found[f"{package}.{name}"] = value
    return dict(sorted(found.items()))


def parameters(value):
    if inspect.isclass(value) and not inspect.isfunction(value.__init__):
        return set()
    return set(inspect.signature(value).parameters)


def described_parameters(docstring):
    lines = re.findall(r"^    (\w+(?:, \w+)*): \S", docstring, re.MULTILINE)
    return {name for line in lines for name in line.split(", ")}


DOCUMENTED = documented()


def test_names_are_found_in_every_part_of_the_manual():
    assert {"minimization.minimize", "schedules.read_plan", "clusters.Scored", "simulation.sweep"} <= set(DOCUMENTED)


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_documented_name_has_its_parameters_source_and_example(name):
    docstring = inspect.cleandoc(DOCUMENTED[name].__doc__ or "")

    assert described_parameters(docstring) == parameters(DOCUMENTED[name])
    assert "\nSource: " in docstring
    assert any(example.want for example in doctest.DocTestParser().get_examples(docstring))


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_source_in_the_manual_exists(name):
    for page, rest in re.findall(r"Source: .*?(docs/\w+\.md)(.*)", DOCUMENTED[name].__doc__):
        headings = re.findall(r"^#+ (.+)", (ROOT / page).read_text(), re.MULTILINE)

        assert set(re.findall(r'"(.+?)"', rest)) <= set(headings)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_gives_what_it_shows(example, monkeypatch):
    monkeypatch.chdir(ROOT)
    if example.name in {f"{each.__module__}.{each.__name__}" for each in DOCUMENTED.values()}:
        # A reader pastes it into an empty session, so it must import what it uses.
        example.globs = {}

    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
