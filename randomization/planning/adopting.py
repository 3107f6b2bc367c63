"""Makes a simulated design the project's own: in force under test, and a draft or an amendment once live."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from randomization.audit import AMENDMENT
from randomization.design import amendments, checks
from randomization.design.change_words import change_in_words
from randomization.design.differences import differences
from randomization.design.freezing import review
from randomization.design.spec import DesignSpec
from randomization.design.stored import flattened
from randomization.lists.schedules import create_draft
from randomization.lists.settings import uses_lists
from randomization.lists.stock import is_replaced, schedule_in_force
from randomization.methods import schedules
from randomization.models import Randomization, Schedule
from randomization.planning.levels import known_levels
from randomization.planning.tables import Report
from randomization.planning.variants import arms_and_ratios, availability_rules
from randomization.planning.wording import ran_out
from randomization.refusals import refusing
from trials.access import Access
from trials.actions.approval.signatures import Signer
from trials.actions.set_up.configuration import configuring
from trials.dictionary.schema import SITE
from trials.errors import Refusal
from trials.models import Proposal, schema_of
from trials.roles import Permission

NOT_ADOPTED = "The design was not adopted."


@dataclass(frozen=True)
class Amendment:
    signer: Signer
    restart_counts: bool
    reason: str


@dataclass(frozen=True)
class Adopted:
    proposal: Proposal | None
    schedule: Schedule | None
    """Where the design serves lists: the schedule that is still to be generated, or put in force."""


class Adoption:
    """What adopting one of a report's designs would do to the project as it stands now."""

    def __init__(self, access: Access, report: Report, chosen: Mapping[str, Any]) -> None:
        access.require(Permission.TRY_DESIGNS)
        if not chosen.get("settings"):
            raise Refusal(
                f"{chosen['name']} cannot be adopted: lists serve one set of arms, and this design has "
                "several modes, or arms that not everybody can have."
                if "settings" in chosen
                else "This report is from an earlier release. Simulate the design again to adopt it."
            )
        self._access, self._report, self._chosen = access, report, chosen
        self._project, self._schema = access.project, schema_of(access.project)
        self._randomization = Randomization.of(access)
        self.in_force = self._randomization.required_version()
        self._draft = self._project.designs.get(randomization=access.randomization)
        self._replaced = self._draft.spec()
        self._draft.restate(**chosen["settings"])
        self._wanted = self._draft.spec()

    @cached_property
    def design(self) -> DesignSpec:
        """As it would be frozen. There must be no obstacles."""
        return self._wanted.frozen_with(self._schema)

    @property
    def needs_approval(self) -> bool:
        return self._project.run.is_live and self._changes_design

    @property
    def changes_nothing(self) -> bool:
        needs_lists = {"blocks", "schedule"} & self._chosen.keys()
        return not (self._changes_design or self._wanted != self._replaced or needs_lists)

    @cached_property
    def obstacles(self) -> list[str]:
        project, chosen = self._project, self._chosen
        if project.is_locked:
            return ["The trial is locked."]
        if ran_out(chosen):
            return ["Its lists ran out in the simulation. Extend them, and simulate again."]
        if "blocks" in chosen and not self._access.may(Permission.MANAGE_SCHEDULES):
            return ["Blocks are served from a schedule, which only a statistician can make."]
        if schedule := self._simulated_schedule:
            if schedule.discarded or is_replaced(schedule, schedule_in_force(self._randomization)):
                return [f"{schedule} has been discarded or replaced."]
            if project.run.is_live and not schedule.live:
                return ["A dummy schedule cannot serve a live trial. Upload its workbook again as a live one."]
        if waiting := self._randomization.open_requests(AMENDMENT):
            return [f"An amendment is waiting as {waiting[0]}. Have that decided, or withdraw it."]
        if arms_and_ratios(self._replaced) not in (self._report["arms"], arms_and_ratios(self._wanted)):
            return ["The draft's arms or ratio are no longer those that were simulated. Simulate the draft."]
        simulated = self._report.get("available_if", {})
        if availability_rules(self._replaced) not in (simulated, availability_rules(self._wanted)):
            return ["The draft's rules of availability are no longer those that were simulated. Simulate the draft."]
        if errors := checks.errors(self._wanted, self._schema) or checks.hazards(self._wanted, self._schema):
            return errors
        if self.changes_nothing:
            return ["This is the design in force already. Choose another from the report."]
        return []

    def in_words(self) -> dict[str, list[str]]:
        if self.obstacles:
            return {}
        old, cautions = self.in_force.spec, checks.warnings(self.design, self._schema)
        if _rule(self._replaced) not in (_rule(old), _rule(self._wanted)):
            cautions.append("The draft has another way of choosing the arms, not yet in force. This replaces it.")
        return differences(old, self.design, self._schema) | {
            "What changes": change_in_words(flattened(old), flattened(self.design)) if self._changes_design else [],
            "Worth a second look": cautions,
            "Afterwards": self._left_to_do(),
        }

    def _left_to_do(self) -> list[str]:
        steps = []
        if blocks := self._chosen.get("blocks"):
            steps.append(
                f"A draft schedule is written, with blocks of {blocks['size']} and room in each list for all "
                f"{self._report['participants']:,} participants. Generate it, and put it in force."
            )
        elif number := self._chosen.get("schedule"):
            steps.append(f"Generate schedule {number}, if that is not yet done, and put it in force.")
        if uses_lists(self.design) and not uses_lists(self.in_force.spec):
            steps.append("Once this design is in force, nobody can be randomized until its lists are too.")
        return steps

    @property
    def _changes_design(self) -> bool:
        """A level that a field has gained since the version was frozen is no change."""
        return self._wanted != replace(self.in_force.spec, fields={})

    def carry_out(self, amendment: Amendment | None = None) -> Adopted:
        """The caller has held the project's lock since this was made. In a live trial the design in force stays."""
        if self.obstacles:
            raise Refusal(NOT_ADOPTED, self.obstacles)
        with configuring(self._project, self._access.actor) as project:
            self._draft.save()
            if errors := review(Randomization(project, self._access.randomization)).errors:
                raise Refusal(NOT_ADOPTED, errors)
        if amendment is None:
            return Adopted(None, self._schedule())
        proposal = amendments.propose(
            amendment.signer, restart_counts=amendment.restart_counts, reason=amendment.reason
        )
        return Adopted(proposal, self._schedule())

    @cached_property
    def _simulated_schedule(self) -> Schedule | None:
        return self._randomization.schedules.filter(number=self._chosen.get("schedule", 0)).first()

    def _schedule(self) -> Schedule | None:
        if not (blocks := self._chosen.get("blocks")):
            return self._simulated_schedule
        with refusing("The design was not adopted, as its schedule could not be written."):
            workbook = schedules.short_form_workbook(
                [schedules.Treatment(code, self.design.arm_labels.get(code, code)) for code in blocks["ratio"]],
                ratio=list(blocks["ratio"].values()),
                block_sizes=[blocks["size"]],
                length=self._report["participants"],
                factors={reference: self._levels(reference) for reference in blocks["strata"]},
                title=self._project.title,
            )
        return create_draft(self._access, {"workbook.xlsx": workbook}, live=self._project.run.is_live)

    def _levels(self, reference: str) -> list[str]:
        """The real ones, and not those that the simulation made up."""
        sites = [site.code for site in self._project.sites.all()]
        if levels := sites if reference == SITE else known_levels(self._schema, reference):
            return levels
        raise Refusal(
            NOT_ADOPTED,
            [f"The project does not say which levels {self._schema.title(reference)} has, so no list can be made."],
        )


def _rule(design: DesignSpec) -> tuple[object, ...]:
    return design.method, design.settings, design.strata, design.modes
