from django.urls import reverse

from trials.access import Access
from trials.actions.approval.proposals import why_not_approver
from trials.extensions import Link
from trials.models.proposals import Proposal
from trials.roles import Permission


def awaiting_approval(access: Access) -> Link | None:
    if access.may(Permission.GOVERN):
        for each in access.project.proposals.filter(state=Proposal.State.OPEN).order_by("number"):
            if not why_not_approver(access, each):
                return Link("Review it", each.url, f"{each.requested_by} asks for approval: {each.title}.")
    return None


def restored(access: Access) -> Link | None:
    project = access.project
    if not (project.restored_from and project.is_paused):
        return None
    note = "This project was restored from a backup, so randomization is paused."
    return Link("See what to do", reverse("restored", args=[project.slug]), note)
