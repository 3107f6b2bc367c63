"""Tells the audit trail what is blinded or concealed in this module's entries and requests."""

from datetime import datetime

from randomization.audit import AMENDMENT, LIST_AMENDMENT, NEW_CHANCES, Kind
from randomization.design import concealed
from randomization.models import CodeBreak, designs_in_force
from trials.audit.kinds import Kind as CaptureKind
from trials.audit.life_cycle import GO_LIVE
from trials.audit.secrecy import Details, KeptFrom
from trials.models import Project

_DRAFT, _NAMED_DRAFTS = "randomization draft", "randomizations draft"
_OWN_KINDS = frozenset(Kind) - {Kind.REDCAP_DECIDED}


class RandomizationGuard:
    def is_blinded(self, project: Project) -> bool:
        """A reason that is typed about one randomization can tell of another's arm."""
        return any(design.blinded for design in designs_in_force(project).values())

    def first_code_break(self, project: Project, username: str) -> datetime | None:
        breaks = CodeBreak.objects.filter(record__run=project.run, broken_by=username).order_by("broken_at")
        return breaks.values_list("broken_at", flat=True).first()

    def reason_kept_from(self, project: Project, kind: str, details: Details) -> KeptFrom:
        request = details["kind"] if kind in (CaptureKind.PROPOSED, CaptureKind.DECLINED) else ""
        if request == NEW_CHANCES:
            return KeptFrom.ALL_BUT_STATISTICIANS
        # Lists, schedules and cluster draws: whoever gives the reason has just been reading them.
        if kind in _OWN_KINDS or request == LIST_AMENDMENT:
            return KeptFrom.THE_BLINDED | KeptFrom.RANDOMIZERS
        if request == AMENDMENT:
            summary = project.proposals.get(number=details["number"]).summary
            if concealed.changes_random_element(summary):
                return KeptFrom.RANDOMIZERS
        return KeptFrom.NOBODY

    def details_for_randomizers(self, kind: str, details: Details) -> Details | None:
        if kind == Kind.DESIGN_FROZEN:
            return {**details, "design": concealed.settings_without_random_element(details["design"])}
        if kind == CaptureKind.CONFIGURED and (drafts := details["changes"].keys() & {_DRAFT, _NAMED_DRAFTS}):
            shown = {key: [each and _concealing(key, each) for each in details["changes"][key]] for key in drafts}
            return {**details, "changes": details["changes"] | shown}
        if kind == CaptureKind.PROPOSED and details["kind"] in (AMENDMENT, GO_LIVE):
            return {**details, "summary": self.summary_for_randomizers(details["summary"])}
        return None

    summary_for_randomizers = staticmethod(concealed.summary_without_random_element)
    errors_for_randomizers = staticmethod(concealed.errors_without_random_element)


def _concealing(subject: str, content: Details) -> Details:
    if subject == _NAMED_DRAFTS:
        return {name: concealed.settings_without_random_element(draft) for name, draft in content.items()}
    return concealed.settings_without_random_element(content)
