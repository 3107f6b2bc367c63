"""Rows that are edited on an admin page without being rows of a model. admin/_table.html draws them."""

from collections.abc import Mapping, Sequence
from typing import Any

from django import forms


class Table(forms.BaseFormSet):
    @classmethod
    def of(
        cls,
        row: type[forms.Form],
        data: Any,
        prefix: str,
        rows: Sequence[Mapping[str, Any]] = (),
        *,
        fewest: int = 1,
        spare: int = 1,
        can_delete: bool = True,
        **row_options: Any,
    ) -> "Table":
        """Shows at least `fewest` rows, of which at least `spare` are blank."""
        extra = max(spare, fewest - len(rows))
        kind: Any = forms.formset_factory(row, cls, extra=extra, can_delete=can_delete)
        table: Table = kind(data, prefix=prefix, initial=list(rows), form_kwargs=row_options)
        return table

    def get_form_kwargs(self, index: int | None) -> dict[str, Any]:
        """Saved rows may have changed since the page was opened, so a blank row is not compared with them."""
        is_new = index is None or index >= self.initial_form_count()
        return super().get_form_kwargs(index) | ({"initial": None} if is_new else {})

    def add_fields(self, form: forms.Form, index: int | None) -> None:
        super().add_fields(form, index)
        if self.can_delete:
            form.fields["DELETE"].label = "Remove"

    def rows(self) -> list[dict[str, Any]]:
        """Of a valid table: those that are neither blank nor removed."""
        given = [form.cleaned_data for form in self.forms if form.cleaned_data and form not in self.deleted_forms]
        return [{name: value for name, value in row.items() if name != "DELETE"} for row in given]
