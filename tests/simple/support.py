from tests import support
from tests.planning.support import FIELDS


def simple(codes="AP", ratios=None, **more):
    return {"method": "simple", "modes": [support.mode(codes, variables=[], ratios=ratios)], **more}


def simple_project(codes="AP", ratios=None, **more):
    with support.known_secret():
        return support.make_project(fields=FIELDS, **simple(codes, ratios, **more))


def drawn(project, column="arm"):
    return "".join(project.run.allocations.order_by("number").values_list(column, flat=True))
