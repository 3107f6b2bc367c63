"""Which fields are copied from REDCap and which are written to it, by the designs in force."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from randomization.allocation.method import method_of
from randomization.design.relations import all_before, lead_of, made_together
from randomization.design.spec import DesignSpec
from randomization.models import Randomization, versions_in_force
from trials.dictionary.calculations import sources_of
from trials.dictionary.fields import COMPLETE, INCOMPLETE, OptionSpec, status_name
from trials.dictionary.record import qualify
from trials.dictionary.schema import SITE, Schema, join_reference, split_reference
from trials.dictionary.unknowns import branching_of
from trials.models import Project, schema_of

RANDOMIZED = "Randomized"
"""How the status field begins once there is an allocation, after any mark of a test."""
TEST_MARK = "TEST, not real. "


@dataclass(frozen=True)
class FieldPlan:
    schema: Schema
    run: int
    designs: Mapping[str, DesignSpec]
    """By the name of the randomization."""
    factors: tuple[str, ...]
    """What the methods read besides the designs' own fields."""

    @classmethod
    def of(cls, project: Project) -> "FieldPlan":
        versions = versions_in_force(project)
        allocators = [method_of(each.spec).live(Randomization(project, name), each) for name, each in versions.items()]
        factors = tuple(factor for allocator in allocators for factor in allocator.factors)
        return cls(
            schema_of(project), project.run.number, {name: each.spec for name, each in versions.items()}, factors
        )

    @cached_property
    def leads(self) -> dict[str, DesignSpec]:
        """Those that are asked for, each after any that must come first. The others are made together with these."""
        names = [name for name in self.designs if self.lead_of(name) == name]
        return {name: self.designs[name] for name in sorted(names, key=lambda it: len(all_before(self.designs, it)))}

    def lead_of(self, name: str) -> str:
        return lead_of(self.designs, name)

    def status_fields(self, lead: str) -> list[str]:
        """Of everything that is made together."""
        return [self.designs[name].status_field for name in made_together(self.designs, lead) if name in self.designs]

    @cached_property
    def names_filled(self) -> set[str]:
        return {name for design in self.designs.values() for name in design.names_filled}

    @cached_property
    def needed(self) -> list[str]:
        """What the designs read, with whatever decides its value or whether it is asked."""
        found = [*self.factors]
        for design in self.designs.values():
            found += [*design.fields, *design.duplicate_fields]
        needed: dict[str, None] = {}
        for reference in found:
            is_own = reference == SITE or split_reference(reference)[1] in self.names_filled
            if reference in self.schema.references and not is_own and reference not in needed:
                needed[reference] = None
                found += self._behind(reference)
        return list(needed)

    @cached_property
    def copied(self) -> list[str]:
        """Formulas are worked out here, from what they use."""
        entered = [each for each in self.needed if not self.schema.references[each].is_calculated]
        statuses = [each for design in self.leads.values() for each in self.submitted_statuses(design)]
        return sorted({*entered, *statuses})

    @cached_property
    def results(self) -> list[str]:
        """These are read to see whether they are filled in, and never copied. Diagnostics are not even read."""
        return [
            each for design in self.designs.values() for each in (*result_fields(design), design.status_field) if each
        ]

    @property
    def read(self) -> list[str]:
        return [*self.copied, *self.results]

    @cached_property
    def watching(self) -> dict[str, list[object]]:
        return {name: [self.run, each.on_submit, each.on_submit_status] for name, each in self.leads.items()}

    def submitted_statuses(self, design: DesignSpec) -> list[str]:
        """The status of the `on_submit` form, in each event where saving it randomizes."""
        event, form = split_reference(design.on_submit)
        events = [each for each in self.schema.events.values() if event in ("", each.name) and form in each.forms]
        return [join_reference(each.name, status_name(form)) for each in events]

    def is_submitted(self, design: DesignSpec, values: Mapping[str, str], *, was_saved: bool = False) -> bool:
        """A form that was saved as incomplete looks like one never opened, so that takes a trigger: `was_saved`."""
        statuses = {values.get(reference, "") for reference in self.submitted_statuses(design)}
        if design.needs_complete:
            return COMPLETE in statuses
        return was_saved or bool(statuses - {"", INCOMPLETE})

    def field_names(self, references: Iterable[str]) -> list[str]:
        """As REDCap is asked for them: the record's name first, and a checkbox field whole."""
        owners = (self.schema.places[reference].owner for reference in references)
        return list(dict.fromkeys([self.schema.record_field, *owners]))

    def _behind(self, reference: str) -> list[str]:
        field, event = self.schema.references[reference], split_reference(reference)[0]
        branching = branching_of(self.schema, reference)
        behind = sources_of(self.schema, reference)
        behind += [qualify(used, event) for used in (branching.references if branching else ())]
        if isinstance(field, OptionSpec):
            # Whether no tick is an answer depends on the other boxes, and on whether the form was ever saved.
            names = [*(box.name for box in self.schema.fields[field.owner].columns), status_name(field.form)]
            behind += [join_reference(event, name) for name in names]
        return behind


def result_fields(design: DesignSpec) -> list[str]:
    """A value in any of these shows that a record has been randomized."""
    fields = (design.field, design.number_field, design.time_field, design.fake_field, *design.kit_fields)
    return [each for each in fields if each]


def written_fields(design: DesignSpec) -> list[str]:
    results = [each for each in result_fields(design) if each != design.field or not design.blinded]
    return [*results, design.status_field] if design.status_field else results


def holds_result(design: DesignSpec, results: Mapping[str, str]) -> bool:
    status = results.get(design.status_field, "").removeprefix(TEST_MARK)
    return any(map(results.get, result_fields(design))) or status.startswith(RANDOMIZED)
