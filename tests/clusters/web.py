"""Builds cluster trials through the web app's actions."""

import random

from randomization.clusters import blocks as actions
from randomization.methods import clusters
from tests import support

COVARIATES = [clusters.Covariate("size"), clusters.Covariate("region", "nominal", ("North", "South"))]
NO_RULES = clusters.Design()


def cluster_project(slug="trial", **design):
    return support.make_project(slug, **{"method": "cluster", "modes": [support.mode(variables=[])]} | design)


def rows(first, count):
    made = []
    for number in range(first, first + count):
        chance = random.Random(number)
        values = {"size": chance.randint(2000, 12000), "region": ["North", "South"][number % 2]}
        made.append({"practice": f"P{number}", **values, "deprivation": chance.choice(["Low", "Medium", "High"])})
    return made


def sheet(first, count):
    return support.as_csv(rows(first, count))


def scored_block(access, first, count, recruited=(), design=NO_RULES, **options):
    scoring = actions.upload(access, "practices.csv", sheet(first, count))
    described = {"id_column": "practice", "covariates": COVARIATES, "recruited": dict(recruited), "design": design}
    actions.describe(access, scoring, options=clusters.Options(**options), **described)
    return score(access, scoring)


def score(access, scoring):
    actions.score(access, scoring, shown=actions.problem_of(scoring).content_hash)
    support.run_jobs()
    scoring.refresh_from_db()
    return scoring
