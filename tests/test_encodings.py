"""Every command and page that reads a text file refuses cp1250 by its line, and reads it once that is stated."""

import pytest
from django import forms
from django.contrib.auth.models import User
from django.test import Client
from django.urls import get_resolver

from benchmarks.workbook_files import xlsx
from randomization.clusters import blocks as cluster_actions
from randomization.lists.schedules import plan_of
from randomization.methods.clusters import Options
from randomization.models import Kit, Scoring
from tests import support
from tests.clusters.web import COVARIATES, cluster_project, score
from tests.html import submit, text, upload
from tests.lists.support import SEEDS, list_project
from trials.access import Access
from trials.dictionary.fields import FieldSpec
from trials.dictionary.file import write_dictionary
from trials.errors import Refusal
from trials.models import Job, Project, schema_of
from trials.views.common import EncodingField

pytestmark = pytest.mark.django_db
NAME = "Łukasz"
HOME = "/projects/trial/"
RECORDS = f"record_id,redcap_data_access_group,comment\n1,north,{NAME}\n"
DICTIONARY = write_dictionary([FieldSpec("record_id", "baseline", label=NAME)])
PROJECT = f'format = 1\ntitle = "{NAME}"\nslug = "new"\ndictionary = "dictionary.csv"\n'
KITS = f"kit,arm,lot\n417,A,{NAME}\n112,P,{NAME}\n"
TABLE = f"redcap_randomization_number,redcap_randomization_group\n{NAME},A\n2,P\n"
SAMPLE = f"ward\n{NAME}\nAnn\n"
CLUSTERS = f"practice,size,region\n{NAME},1,North\n" + "".join(
    f"P{number},{number * 37 % 23},{'North' if number % 2 else 'South'}\n" for number in range(1, 10)
)
TABS = {
    "Blocks.csv": f'BlockKind,Treatments,Permute\n{NAME},"A,A,P,P",Y\n',
    "Schemes.csv": f"Scheme,SuperBlock,BlockKind,Count\n{NAME},1,{NAME},4\n",
    "Segments.csv": f"Segment,Scheme\nMain,{NAME}\n",
}


def assert_refused(said):
    assert "line 2: this is not UTF-8 text" in said
    assert "choose it on the page, or give the command --encoding" in said


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file.csv"):
        (tmp_path / name).write_bytes(content.encode("cp1250"))
        return tmp_path / name

    return save


@pytest.fixture
def workbook(saved, tmp_path):
    for name, content in TABS.items():
        saved(content, name)
    return tmp_path


def run(*arguments):
    """What the command prints once the encoding is stated, having refused without it."""
    assert_refused(support.command(*arguments)[1])
    printed, refusal = support.command(*arguments, "--encoding", "cp1250")
    assert refusal is None
    return printed


def send(client, url, files, **answers):
    """The page that follows once the encoding is chosen, having been refused without it."""

    def sent(page, **encoding):
        uploads = {
            field: [upload(name, content.encode("cp1250")) for name, content in named.items()]
            for field, named in files.items()
        }
        response = submit(client, page, **uploads, **answers, **encoding)
        if Job.objects.exclude(state__in=[Job.State.DONE, Job.State.FAILED]).exists():
            support.run_jobs()
            return client.get(response.request["PATH_INFO"], follow=True)
        return response

    assert_refused(text(sent(client.get(url))))
    return sent(client.get(url), encoding="windows-1250")


def sampled_project():
    return support.make_project(
        fields=[*support.FIELDS, FieldSpec("ward", "baseline")], modes=[support.mode(variables=["ward"])]
    )


def test_every_form_with_an_upload_has_the_choice():
    def descendants(kind):
        return [each for child in kind.__subclasses__() for each in (child, *descendants(child))]

    assert get_resolver().url_patterns
    with_uploads = [
        form
        for form in descendants(forms.Form)
        if any(isinstance(field, forms.FileField) for field in form.base_fields.values())
    ]
    assert len(with_uploads) >= 11
    assert [form for form in with_uploads if not isinstance(form.base_fields.get("encoding"), EncodingField)] == []


def test_an_unknown_encoding_is_refused_by_name(project, saved):
    refusal = support.command("import_records", "trial", saved(RECORDS), "--encoding", "klingon")[1]
    assert '"klingon" is not a known encoding' in refusal


def test_import_records(project, saved):
    run("import_records", "trial", saved(RECORDS))
    assert support.exported("export_records", "trial")[0]["comment"] == NAME


@pytest.mark.parametrize("more_rows", [0, 3_000], ids=["at once", "as a job"])
def test_the_page_that_imports_records(project, sign_in, more_rows):
    content = RECORDS + "".join(f"r{number},north,some text\n" for number in range(more_rows))
    send(sign_in(project, "data_manager"), HOME + "import/", {"file": {"file.csv": content}})
    assert support.held(project.run.records.get(name="1"))["comment"] == NAME


def new_labels():
    return [field.label for field in schema_of(Project.objects.get(slug="new")).fields.values()]


def test_import_dictionary(saved):
    run("import_dictionary", "new", saved(DICTIONARY))
    assert NAME in new_labels()


def test_import_project(saved):
    saved(DICTIONARY, "dictionary.csv")
    run("import_project", saved(PROJECT, "project.toml"))
    assert Project.objects.get().title == NAME
    assert NAME in new_labels()


@pytest.fixture
def administrator():
    client = Client()
    client.force_login(User.objects.create_superuser("root"))
    return client


def test_the_page_that_imports_a_project(administrator):
    files = {"project_file": {"project.toml": PROJECT}, "dictionary": {"dictionary.csv": DICTIONARY}}
    send(administrator, "/admin/trials/project/import/", files)
    assert Project.objects.get().title == NAME
    assert NAME in new_labels()


def test_the_pages_that_import_a_dictionary(administrator):
    files = {"dictionary": {"d.csv": DICTIONARY}}
    send(administrator, "/admin/trials/project/from-redcap/", files, title="New", slug="new")
    assert NAME in new_labels()

    files = {"dictionary": {"d.csv": DICTIONARY.replace(NAME, "Łódź")}}
    submit(administrator, send(administrator, f"/admin/trials/project/{Project.objects.get().pk}/dictionary/", files))
    assert "Łódź" in new_labels()


def test_kits_upload(saved):
    support.make_project(kits=True)
    run("kits", "trial", "upload", saved(KITS))
    assert set(Kit.objects.values_list("lot", flat=True)) == {NAME}


def test_the_page_that_uploads_kits(sign_in):
    send(sign_in(support.make_project(kits=True), "pharmacist"), HOME + "kits/upload/", {"file": {"k.csv": KITS}})
    assert set(Kit.objects.values_list("lot", flat=True)) == {NAME}


def first_diagnostics(project):
    record = support.put(project, "1")
    support.allocate(project, record)
    return str(support.diagnostics_of(record))


def test_activate_list(saved):
    project = list_project()
    run("activate_list", "trial", saved(TABLE))
    assert NAME in first_diagnostics(project)


def test_the_page_that_uploads_lists(sign_in):
    project = list_project()
    send(sign_in(project, "statistician"), HOME + "lists/upload/", {"table": {"t.csv": TABLE}})
    assert NAME in first_diagnostics(project)


def test_schedule(workbook):
    run("schedule", workbook, "--seeds", *SEEDS, "--out", workbook / "out", "--no-workbook")
    assert NAME in (workbook / "out/audit_blocks.csv").read_text("utf-8")


def test_assess(workbook):
    assert NAME in run("assess", workbook, "--simulations", 100)


def test_the_pages_that_upload_a_workbook_and_assess_it(sign_in):
    project = list_project()
    statistician = sign_in(project, "statistician")
    assert NAME in text(send(statistician, HOME + "planning/assess/", {"workbook": TABS}, simulations=100))

    send(statistician, HOME + "schedules/upload/", {"workbook": TABS})
    assert list(plan_of(project.schedules.get()).schemes) == [NAME]
    waiting = submit(statistician, statistician.get(HOME + "planning/assess/?schedule=1"), simulations=100)
    support.run_jobs()
    assert NAME in text(statistician.get(waiting.request["PATH_INFO"]))


def test_simulate(saved):
    sampled_project()
    sample = saved(SAMPLE)
    run("simulate", "trial", "--participants", 10, "--trials", 10, "--resample", sample, "--out", sample.parent / "out")
    assert NAME in (sample.parent / "out/by_level.csv").read_text("utf-8")


def test_the_page_that_simulates(sign_in):
    files = {"sample": {"s.csv": SAMPLE}}
    designer = sign_in(sampled_project(), "designer")
    assert NAME in text(send(designer, HOME + "planning/simulate/", files, trials=10, sweep=""))


def test_balance_clusters_and_cluster_test(saved, tmp_path):
    file, out = saved(CLUSTERS), tmp_path / "out"
    run("balance_clusters", file, "--id", "practice", "--covariates", "size", "--out", out, "--seeds", *SEEDS)
    assert NAME in (out / "allocation.csv").read_text("utf-8")
    assert "Two-sided p" in run("cluster_test", file, "--id", "practice", "--outcome", "size", "--blocks", out)


def test_the_pages_of_clusters(sign_in):
    project = cluster_project()
    statistician = sign_in(project, "statistician")
    access = Access.of(User.objects.get(username="statistician"), project)
    files = {"file": {"c.csv": CLUSTERS}}
    send(statistician, HOME + "clusters/", files)
    described = {"id_column": "practice", "covariates": COVARIATES, "options": Options(), "recruited": {}}
    first = Scoring.objects.get()
    cluster_actions.describe(access, first, **described)
    second = cluster_actions.abandon(access, score(access, first), reason="Another try, from the same file")
    assert cluster_actions.table_of(second).rows[0].cells[0] == NAME
    cluster_actions.draw(access, score(access, second), acknowledged=True)

    send(statistician, HOME + "clusters/test/", files, id_column="practice", outcome_column="size")
    assert Job.objects.get(kind="test_clusters").result["clusters"] == 10


def test_hidden_rows_are_refused_at_upload_but_a_stored_file_with_some_still_opens():
    access = support.shell(cluster_project(), unblinded=True)
    rows = [line.split(",") for line in CLUSTERS.splitlines()]
    hiding = xlsx(lambda book: book.worksheets()[0].set_row(2, options={"hidden": True}), Data=rows)
    with pytest.raises(Refusal, match="row 3: hidden"):
        cluster_actions.upload(access, "c.xlsx", hiding)

    cluster_actions.upload(access, "c.xlsx", xlsx(Data=rows))
    Scoring.objects.update(file=hiding)
    assert len(cluster_actions.table_of(Scoring.objects.get()).rows) == 10
