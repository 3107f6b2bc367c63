"""A statistician's blocks of clusters: upload, confirm, score, draw, report, test."""

from io import BytesIO
from itertools import zip_longest
from typing import Any

from csp.decorators import csp_replace
from django import forms
from django.http import FileResponse, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect

from randomization.clusters import blocks as actions
from randomization.clusters import report as parts
from randomization.clusters import results
from randomization.clusters.pages.columns import ColumnsForm, column_of_sites
from randomization.clusters.timetable import timetable_of
from randomization.clusters.wording import count_text, estimate_text, groups_text, score_text
from randomization.methods import clusters
from randomization.models import ClusterDraw, Randomization, Scoring
from trials.access import Access
from trials.errors import Refusal
from trials.grouping import grouped
from trials.models import Job
from trials.roles import Permission
from trials.tables import header_key
from trials.views.common import EncodingField, UploadField, page, project_page
from trials.views.jobs import job_context
from trials.views.kept_answers import answers_in, fill_in_again, keep_answers
from trials.views.signing import form_page

_CANDIDATES_SHOWN = 10


class UploadForm(forms.Form):
    file = UploadField(
        label="Spreadsheet of clusters",
        help_text="CSV or a workbook: a row for each cluster, a column for each covariate.",
    )
    encoding = EncodingField()
    id_column = forms.CharField(
        label="Heading of the id column",
        required=False,
        max_length=200,
        help_text="Needed only if there is a title above the table.",
    )


class TestForm(forms.Form):
    file = UploadField(label="Spreadsheet of outcomes", help_text="A row for every cluster of every block.")
    encoding = EncodingField()
    id_column = forms.CharField(label="Heading of the id column", max_length=200)
    outcome_column = forms.CharField(
        label="Heading of the outcome column",
        max_length=200,
        help_text="One number for each cluster, such as its mean or its rate.",
    )
    redraws = forms.IntegerField(
        min_value=1, initial=10_000, help_text="Not used for a single block, which is tested exactly."
    )

    def __init__(self, data: Any, files: Any, design: clusters.Design | None) -> None:
        super().__init__(data, files)
        if design and not design.has_two_arms:
            groups = "steps" if design.wedge else "arms"
            choices = [("", f"All {groups} at once"), *zip(design.names, design.names, strict=True)]
            self.fields["one"] = forms.ChoiceField(label="Compare", choices=choices, required=False)
            self.fields["other"] = forms.ChoiceField(
                label="With",
                choices=choices,
                required=False,
                help_text=f"Two {groups} are compared with all other clusters left in place, which takes a large set.",
            )

    def arguments(self) -> dict[str, Any]:
        """Those of the action `start_test`, but for the file."""
        data = {key: value for key, value in self.cleaned_data.items() if key != "file"}
        return {"compare": [name for key in ("one", "other") if (name := data.pop(key, ""))], **data}


def _scoring_or_404(access: Access, number: int) -> Scoring:
    return get_object_or_404(Randomization.of(access).scorings.select_related("job"), number=number)


def _draw_or_404(access: Access, number: int) -> ClusterDraw:
    return get_object_or_404(Randomization.of(access).cluster_draws.select_related("scoring__job"), block=number)


@project_page(Permission.DRAW_CLUSTERS)
def overview(request: HttpRequest, access: Access) -> HttpResponse:
    randomization, form = Randomization.of(access), UploadForm(request.POST or None, request.FILES or None)

    def act() -> HttpResponse:
        scoring = actions.upload(access, *form.cleaned_data.pop("file"), **form.cleaned_data)
        return redirect("cluster_columns", access.address, scoring.number)

    draws = [
        (draw, len(draw.content["allocation"]["codes"]))
        for draw in randomization.cluster_draws.select_related("scoring")
    ]
    current = actions.undrawn(randomization).first()
    design = actions.settled_design(randomization)
    context: dict[str, Any] = {
        "design": design,
        "groups": groups_text(design) if design else "arms, or to the steps of a stepped wedge",
        "timetable": timetable_of(randomization),
    }
    return form_page(request, access, form, act, "clusters/overview.html", draws=draws, current=current, **context)


@project_page(Permission.DRAW_CLUSTERS)
def columns(request: HttpRequest, access: Access, number: int) -> HttpResponse:
    scoring = _scoring_or_404(access, number)
    if scoring.job or scoring.abandoned:
        return redirect(scoring.url)
    saved = actions.problem_of(scoring) if scoring.problem_json else None
    last = next(reversed(actions.drawn(Randomization.of(access))), None)
    table = actions.table_of(scoring)
    id_column = scoring.id_column or column_of_sites(table, access.project.sites.values_list("code", flat=True))
    form = ColumnsForm(
        request.POST or None, table, id_column, saved, last, actions.settled_design(Randomization.of(access))
    )

    def act() -> HttpResponse:
        actions.describe(access, scoring, **form.description())
        return redirect(scoring.url)

    return form_page(request, access, form, act, "clusters/columns.html", scoring=scoring)


@project_page(Permission.DRAW_CLUSTERS)
def scoring_page(request: HttpRequest, access: Access, number: int) -> HttpResponse:
    scoring, refusal = _scoring_or_404(access, number), None
    if not scoring.problem_json and scoring.abandoned:
        return redirect("clusters", access.address)
    if not scoring.problem_json:
        return redirect("cluster_columns", access.address, number)
    if request.method == "POST":
        try:
            return redirect(_take_step(request, access, scoring).url)
        except Refusal as error:
            refusal = error
    problem = actions.problem_of(scoring)
    context: dict[str, Any] = {"scoring": scoring, "problem": problem, "refusal": refusal, "is_drawn": scoring.is_drawn}
    context["groups"] = groups_text(problem.design)
    if scoring.job:
        context |= job_context(scoring.job)
    if scoring.job and scoring.job.state == Job.State.DONE:
        scored = actions.scored_of(scoring)
        context |= _result(scored) | {"to_acknowledge": actions.to_acknowledge(Randomization.of(access), scored)}
    elif not scoring.job:
        context |= _before_scoring(Randomization.of(access), scoring, problem)
    return page(request, access, "clusters/scoring.html", **context)


def _before_scoring(randomization: Randomization, scoring: Scoring, problem: clusters.Problem) -> dict[str, Any]:
    plan = clusters.plan_scoring(problem)
    findings = [finding.message for finding in clusters.problem_findings(problem)]
    return {
        "unused": _unused_columns(scoring, problem),
        "codings": [(each, list(zip_longest(each.levels, each.scores))) for each in problem.covariates],
        "plan": plan,
        "allocations": estimate_text(plan.allocations) if plan.is_estimate else count_text(plan.allocations),
        "wait": _wait(plan.seconds),
        "warnings": findings + actions.site_warnings(randomization, problem),
    }


def _take_step(request: HttpRequest, access: Access, scoring: Scoring) -> Scoring:
    step, posted = request.POST.get("step"), request.POST
    if step == "score":
        actions.score(access, scoring, shown=posted.get("shown", ""))
        assert scoring.job
        keep_answers(scoring.job, request.path)
    elif step == "draw":
        actions.draw(access, scoring, acknowledged="acknowledged" in posted)
    elif step == "larger":
        keep = actions.scored_of(scoring).larger_keep
        return actions.abandon(access, scoring, reason="A larger candidate set was chosen.", keep=keep)
    elif step == "abandon":
        return actions.abandon(access, scoring, reason=posted.get("reason", "")[:500].strip())
    return scoring


def _result(scored: clusters.Scored) -> dict[str, Any]:
    # Each takes a line for every arm or step.
    codes, scores = scored.candidates.best(_CANDIDATES_SHOWN if scored.problem.design.has_two_arms else 3)
    problem = scored.problem
    names = parts.code_names(problem)
    shown = [1] if problem.design.is_even_split else range(len(names))

    def groups(row: list[int]) -> list[tuple[str, list[str]]]:
        members = grouped(zip(row, problem.block.ids, strict=True))
        return [(names[code], members.get(code, [])) for code in shown]

    return {
        "scored": scored,
        "figures": parts.set_figures(scored),
        "histogram": parts.histogram_svg(scored),
        "pair_check": parts.pair_check_html(scored),
        "warnings": [finding.message for finding in scored.findings if not finding.needs_acknowledgement],
        "best": [(score_text(float(score)), groups(row)) for score, row in zip(scores, codes.tolist(), strict=True)],
    }


def _wait(seconds: float) -> str:
    if seconds < 3:
        return "a moment"
    return f"about {seconds:.0f} seconds" if seconds < 100 else f"about {seconds / 60:.0f} minutes"


def _unused_columns(scoring: Scoring, problem: clusters.Problem) -> list[str]:
    used = {
        header_key(name)
        for name in [scoring.id_column, *problem.design.stratify, *(each.name for each in problem.covariates)]
    }
    return [header for header in actions.table_of(scoring).headers if header_key(header) not in used]


@csp_replace({"style-src": [parts.styles_source()]})
@project_page(Permission.SEE_CONCEALED)
def report(request: HttpRequest, access: Access, number: int) -> HttpResponse:
    return HttpResponse(results.report(access, _draw_or_404(access, number)))


@project_page(Permission.SEE_CONCEALED)
def candidates(request: HttpRequest, access: Access, number: int) -> FileResponse:
    name, text = results.candidates(access, _draw_or_404(access, number))
    content = BytesIO(text.encode("utf-8-sig"))
    return FileResponse(content, as_attachment=True, filename=name, content_type="text/csv; charset=utf-8")


@project_page(Permission.DRAW_CLUSTERS)
def test(request: HttpRequest, access: Access) -> HttpResponse:
    form = TestForm(request.POST or None, request.FILES or None, actions.settled_design(Randomization.of(access)))

    def act() -> HttpResponse:
        job = results.start_test(access, *form.cleaned_data.pop("file"), **form.arguments())
        return redirect(keep_answers(job, request.path, answers_in(form)).url)

    fill_in_again(request, access, form)
    return form_page(request, access, form, act, "clusters/test.html")
