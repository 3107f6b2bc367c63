from randomization.simple import setting
from tests import support
from tests.conduct.support import Trial
from tests.planning.support import FIELDS
from trials.actions.approval import proposals


def simple(codes="AP", ratios=None, **more):
    return {"method": "simple", "modes": [support.mode(codes, variables=[], ratios=ratios)], **more}


def simple_project(codes="AP", ratios=None, **more):
    with support.known_secret():
        return support.make_project(fields=FIELDS, **simple(codes, ratios, **more))


def live_trial(*arguments, **design):
    with support.known_secret():
        return Trial.of(**simple(*arguments, **design))


def ask(project, table, reason="Interim analysis"):
    if not project.members.filter(role="statistician").exists():
        support.admit_together(project, {role: role for role in ("statistician", "investigator")})
    return setting.propose(support.signer(project, "statistician"), table.encode(), "c.csv", reason=reason)


def set_chances(project, table, **more):
    request = ask(project, table, **more)
    proposals.approve(support.signer(project, "investigator"), request)


def drawn(project, column="arm"):
    return "".join(project.run.allocations.order_by("number").values_list(column, flat=True))
