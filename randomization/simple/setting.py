"""A statistician asks for new chances, a second person approves, and only statisticians ever see them."""

from dataclasses import dataclass
from fractions import Fraction

from django.core.exceptions import PermissionDenied
from django.urls import reverse

from randomization.allocation.result import seal_of
from randomization.audit import NEW_CHANCES, Kind
from randomization.design.spec import DesignSpec
from randomization.models import ChanceTable, Randomization, locked, name_in
from randomization.simple.chances import Chances, premises, table_in_force
from randomization.simple.reading import labels_of, read_chances
from trials import mail
from trials.access import Access
from trials.actions.approval import proposals
from trials.actions.approval.signatures import Signer
from trials.audit import chain
from trials.errors import Refusal
from trials.extensions import ProposalKind
from trials.models import Project, Proposal
from trials.roles import Permission, Role
from trials.tables import DEFAULT_ENCODING

SIMPLE = "simple"
# The same for every table: investigators and monitors read it.
_SUMMARY = {
    "What changes": [
        "From the moment of approval, arms are drawn with new chances. Nobody's arm changes.",
        "Only statisticians see the chances, since they tell which arm is doing better.",
        "The re-randomization test can no longer be used, since outcomes may have chosen the chances.",
    ]
}


@dataclass(frozen=True)
class ShownRow:
    stratum: str
    percentages: list[str]
    """In the order of the design's arms."""


def simple_design(randomization: Randomization) -> DesignSpec:
    design = randomization.required_version().spec
    if design.method != SIMPLE:
        title = randomization.titled(randomization.project.title)
        raise Refusal(f'{title} randomizes by {design.method}. Chances can be set only for the method "{SIMPLE}".')
    return design


def propose(signer: Signer, data: bytes, name: str, *, reason: str, encoding: str = DEFAULT_ENCODING) -> Proposal:
    access = signer.access
    if not access.may_everywhere(Permission.SEE_CONCEALED):
        raise PermissionDenied(f"{access.actor} cannot set the chances: that takes a statistician.")
    # Read outside the lock, so that nobody's click waits for it. The request's obstacles catch a change meanwhile.
    design = simple_design(Randomization.of(access))
    chances = read_chances(access.project, design, data, name, encoding)
    with locked(access) as randomization:
        payload = {"chances": chances.to_json(), "premises": premises(design), "run": randomization.run.number}
        title = randomization.titled("Set new chances")
        return proposals.submit(
            signer, proposals.draft(NEW_CHANCES, title, _SUMMARY, payload | randomization.naming), reason
        )


def look_at(access: Access, chances: Chances, design: DesignSpec, which: str) -> list[ShownRow]:
    """The one way to show a table. It audits the sight."""
    access.require_at(Permission.SEE_CONCEALED, None)
    Randomization.of(access).note(access.actor, chain.AuditEvent(Kind.CHANCES_SEEN, {"which": which}))
    labels = labels_of(access.project)
    return [
        ShownRow(
            labels.title(dict(zip(chances.strata, levels, strict=True))) or "Everybody",
            [percentage(Fraction(row[code])) for code in design.ratios],
        )
        for levels, row in chances.rows.items()
    ]


def percentage(chance: Fraction) -> str:
    """A tiny chance is not rounded to none."""
    places = 7 if chance < 0.0001 else 2
    return f"{float(chance * 100):.{places}f}".rstrip("0").rstrip(".") + "%"


def _obstacles(project: Project, proposal: Proposal) -> list[str]:
    """Any approver may read these, so none depends on the chances."""
    version = Randomization.asked_in(project, proposal).version()
    if project.is_locked:
        return ["The trial is locked."]
    if project.run.number != proposal.payload["run"]:
        return ["It was asked for in an earlier run. Each run starts with the design's ratio."]
    if version is None or premises(version.spec) != proposal.payload["premises"]:
        return ["The design's method, arms, ratio or strata have changed since this was asked for."]
    return []


def _put_in_force(project: Project, proposal: Proposal) -> None:
    randomization, text = Randomization.asked_in(project, proposal), proposal.payload["chances"]
    number, version = randomization.chance_tables.count() + 1, randomization.required_version()
    ChanceTable.objects.create(**randomization.columns, number=number, design_version=version.number, text=text)
    details = {
        "table": number,
        "design_version": version.number,
        "seal": seal_of(randomization.secret().key, "chances", text),
        "from_number": randomization.last_number() + 1,
    }
    randomization.audit(proposal.decided_by, [chain.AuditEvent(Kind.CHANCES_SET, details)])
    subject = randomization.titled("new chances are in force")
    lines = [f"Table {number} of chances is in force, approved by {proposal.decided_by}."]
    told = mail.audience(project, [Role.STATISTICIAN])
    mail.notify(project, told, subject, lines, reverse("chances", args=[randomization.address]))


def _the_chances(access: Access, proposal: Proposal) -> list[str]:
    """For a statistician who is to decide, each stratum's chances as they are and as they would be."""
    if not (access.may_everywhere(Permission.SEE_CONCEALED) and proposal.is_open):
        return []
    if _obstacles(access.project, proposal):
        return []
    access = access.about(name_in(proposal.payload))
    version = Randomization.of(access).required_version()
    design, table = version.spec, table_in_force(Randomization.of(access), version)
    arms = list(map(design.arm_title, design.ratios))

    def in_words(heading: str, chances: Chances, which: str) -> list[str]:
        return [
            f"{heading}{f', for {row.stratum}' if chances.strata else ''}: "
            + ", ".join(map("\N{NO-BREAK SPACE}".join, zip(arms, row.percentages, strict=True)))
            for row in look_at(access, chances, design, which)
        ]

    lines = in_words("From now on", Chances.from_json(proposal.payload["chances"]), f"Those asked for in {proposal}")
    if table is None:
        return [*lines, f"Until now: the design's ratio, {':'.join(map(str, design.ratios.values()))}"]
    return lines + in_words("Until now", Chances.from_json(table.text), f"Table {table.number}")


PROPOSAL = ProposalKind(_obstacles, _put_in_force, concealed=_the_chances)
