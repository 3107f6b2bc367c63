"""Reads the arms in an imported allocation field."""

from collections.abc import Iterable

from randomization.design.spec import DesignSpec
from trials.dictionary.fields import FieldSpec
from trials.dictionary.values import BadValue, clean_value
from trials.tables import header_key


class ArmReader:
    """Turns an imported cell into an arm's code. Its messages never quote a cell, because a job stores them."""

    def __init__(self, design: DesignSpec, further: Iterable[str] = ()) -> None:
        self._labels = design.arm_labels
        self.codes = list(dict.fromkeys([*self._labels, *design.codes, *further]))

    def arm(self, field: FieldSpec, text: str) -> str:
        """The arm's code. Any choice of the field is accepted, even one in no mode: the trial may have dropped it."""
        if field.choices:
            return clean_value(field, text)
        if text in self.codes:
            return text
        key = header_key(text)
        meant = [code for code in self.codes if key in (header_key(code), header_key(self._labels.get(code, code)))]
        if len(meant) == 1:
            return meant[0]
        if not self.codes:
            raise BadValue("cannot be checked, as neither the design nor a list in force names any arms")
        raise BadValue(
            f"is not one of the design's arms ({', '.join(self.codes[:20])}). For an arm that the trial has dropped, "
            "make this a choice field that lists every arm"
        )

    def is_arm(self, field: FieldSpec, text: str) -> bool:
        try:
            return bool(self.arm(field, text))
        except BadValue:
            return False
