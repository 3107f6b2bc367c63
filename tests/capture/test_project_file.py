from dataclasses import replace

import pytest

from randomization.models import Randomization
from tests import support
from tests.reference import ROOT
from tests.support import FIELDS, command, held, load_project, make_project, put
from trials.actions.set_up.projects import open_run
from trials.dictionary.fields import FieldSpec
from trials.dictionary.file import write_dictionary
from trials.errors import Refusal
from trials.models import AuditEntry, Project, schema_of

pytestmark = pytest.mark.django_db
PROJECT_FILES = sorted([*ROOT.glob("examples/*/project.toml"), *ROOT.glob("randomization/demo/*/project.toml")])


def changed(name, /, **attributes):
    return [replace(each, **attributes) if each.name == name else each for each in FIELDS]


@pytest.mark.parametrize("path", PROJECT_FILES, ids=lambda path: path.parent.name)
def test_an_exported_project_imports_as_the_same_project(path, tmp_path):
    assert command("import_project", path)[1] is None
    original = Project.objects.get()
    assert command("export_project", original.slug, "--out", tmp_path / "out")[1] is None
    exported = tmp_path / "out" / "project.toml"
    entries = AuditEntry.objects.count()

    assert command("import_project", exported)[1] is None
    assert AuditEntry.objects.count() == entries

    exported.write_text(exported.read_text().replace(f'slug = "{original.slug}"', 'slug = "copy"'))
    assert command("import_project", exported)[1] is None
    copy = Project.objects.get(slug="copy")
    assert Randomization(copy).version().text == Randomization(original).version().text
    assert (schema_of(copy).fields, schema_of(copy).events) == (schema_of(original).fields, schema_of(original).events)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("format = ", "not valid TOML"),
        ('slug = "a"', "format is missing"),
        ("format = 2", "newer format"),
        ('format = 1\nslug = "a"\ntitle = "A"\ndictionary = "d.csv"\nforms = [{name = "Follow up"}]', "name a form"),
        ('format = 1\nslug = "a"\ntitle = "A"\ndictionary = "none.csv"', "none.csv"),
        ('format = 1\nslug = "a b"\ntitle = "A"\ndictionary = "d.csv"', "slug"),
        ('format = 1\nslug = "a"\ntitle = "A"\ndictionary = "d.csv"\ntime_zone = "Mars"', "not a time zone"),
        ('format = 1\nslug = "a"\ntitle = "A"\ndictionary = "d.csv"\n[randomisation]', "perhaps randomization"),
        ('format = 1\nslug = "a"\ntitle = "A"\ndictionary = "d.csv"\nevents = [{name = "e", forms = ["x"]}]', '"x"'),
        (
            'format = 1\nslug = "a"\ntitle = "A"\ndictionary = "d.csv"\nsites = [{code = "s"}, {code = "S"}]',
            "another site",
        ),
    ],
)
def test_a_bad_project_file_is_refused_by_name(tmp_path, text, named):
    (tmp_path / "d.csv").write_text("field_name,form_name,field_type,field_label\nid,one,text,Id\n")
    (tmp_path / "p.toml").write_text(text)

    assert named in command("import_project", tmp_path / "p.toml")[1]
    assert not Project.objects.exists()


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ([*FIELDS, FIELDS[2]], "Row 15: age is listed twice"),
        (changed("age", name="Age in years"), "Row 4: .* cannot name a field"),
        (changed("age", type="spinner"), "unknown type"),
        (changed("age", maximum="5,000"), "thousands separator"),
        (changed("age", minimum="low"), "minimum and maximum of age"),
        (changed("sex", choices_or_formula="F, a | F, b"), 'code "F" twice'),
        (changed("band", choices_or_formula="[band] + 1"), "in a circle"),
        (changed("record_id", type="notes"), "names the record"),
        ([*FIELDS, FieldSpec("baseline_complete", "baseline")], "taken by the status"),
    ],
)
def test_a_bad_dictionary_is_refused_by_name(fields, named):
    with pytest.raises(Refusal, match=named):
        load_project({}, fields)


def test_what_is_not_supported_is_kept_and_listed_in_one_warning():
    extra = [FieldSpec("scan", "baseline", type="file"), FieldSpec("why", "baseline", branching="left([sex], 1)")]

    project, (warning,) = load_project({}, [*FIELDS, *extra])

    assert "file fields (scan); branching logic that cannot be followed: the function left is not supported" in warning
    assert schema_of(project).fields["scan"] == extra[0]


def test_a_new_dictionary_keeps_fields_that_hold_values_and_drops_empty_ones(project):
    record = put(project, "1", comment="keep me")

    project, warnings = load_project({}, [each for each in FIELDS if each.name not in ("comment", "seen_on")])

    assert "kept because records hold values there: comment" in warnings[0]
    assert "seen_on" not in schema_of(project).fields
    assert support.exported("export_records", "trial")[0]["comment"] == held(record)["comment"] == "keep me"


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"fields": changed("comment", type="calc", choices_or_formula="1")}, "values in comment, which would be lost"),
        ({"fields": changed("sex", choices_or_formula="1, Female | 2, Male")}, "sex that would no longer be among"),
        ({"fields": changed("record_id", name="id")}, "must stay the first field"),
        ({"events": [{"name": "one", "forms": ["baseline", "randomization"]}]}, "events cannot be added"),
    ],
)
def test_a_change_that_would_strand_values_waits_for_a_fresh_run(project, change, named):
    put(project, "1", comment="keep me", sex="F")

    with pytest.raises(Refusal, match=named):
        make_project(**change)

    open_run(support.shell(project).project, "tester")
    assert support.verification(make_project(**change)) is None


def test_a_changed_formula_is_recalculated_and_audited(project, tmp_path):
    record = put(project, "1", age=50)
    (tmp_path / "d.csv").write_text(write_dictionary(changed("band", choices_or_formula="if([age] < 40, 1, 2)")))

    command("import_dictionary", project.slug, tmp_path / "d.csv", "--replace-results")

    assert held(record)["band"] == "2"
    assert support.entries(project, "record_changed")[-1].details["source"] == "calculation"
    before, after = support.entries(project, "configured")[-1].details["changes"]["field band"]
    assert ("65" in before["choices_or_formula"], "40" in after["choices_or_formula"]) == (True, True)


def test_in_a_live_run_nobody_is_both_statistician_and_randomizer(project):
    support.member(project, "statistician", username="both")
    open_run(project, "tester", kind="live")

    with pytest.raises(Refusal, match="both statistician and in a role that randomizes"):
        support.member(project, "data_manager", username="both")
