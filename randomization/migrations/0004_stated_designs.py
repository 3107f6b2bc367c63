import json

from django.db import migrations, models

SETTINGS = (
    *("blinded", "field", "fake_field", "diagnostic_field", "time_field", "eligibility", "target", "kits"),
    *("on_submit", "on_submit_status", "reset_on_refusal", "show_list_ids", "mode_field", "earlier_values"),
    *("random_factor", "random_percent", "initial_random", "initial_count", "measure", "preserve_ratio"),
)


def state_what_drafts_do(apps, schema_editor):
    """A blank random factor used to mean none, and no design was refused for missing its ratio."""
    drafts = apps.get_model("randomization", "Design").objects
    for draft in drafts.all():
        stated = {name: getattr(draft, name) for name in SETTINGS}
        stated["initial_count_fields"] = [each.reference for each in draft.initial_count_fields.order_by("pk")]
        if draft.method == "minimization":
            stated |= {"random_factor": draft.random_factor or "none", "ratio_may_drift": _could_drift(draft)}
            if not draft.preserve_ratio and not any(map(_is_unequal, draft.modes.all())):
                stated["preserve_ratio"] = None  # Nobody chose it, so a later unequal ratio gets the default.
        drafts.filter(pk=draft.pk).update(stated_json=json.dumps(stated))
    # PostgreSQL cannot alter a table whose deferred checks still wait.
    schema_editor.connection.check_constraints()


def _is_unequal(mode):
    return len(set(mode.arms.values_list("ratio", flat=True))) > 1


def _could_drift(draft):
    """Errs toward yes. The product's own check is not used, since it may change."""
    modes = [sorted(mode.arms.values_list("code", "ratio")) for mode in draft.modes.all()]
    share_counts = not draft.preserve_ratio and not draft.strata.filter(reference=draft.mode_field).exists()
    if share_counts and any(mode != modes[0] for mode in modes):
        return True
    skip = (draft.random_percent or 0) / 100 if draft.random_factor in ("S", "C") else 0
    for mode in filter(None, modes):
        ratios = [1] * len(mode) if draft.preserve_ratio else sorted((ratio for _, ratio in mode), reverse=True)
        if any(skip**ranks * sum(ratios) > sum(ratios[ranks:]) for ranks in range(1, len(ratios))):
            return True
    return False


class Migration(migrations.Migration):
    dependencies = [("randomization", "0003_upload_encodings")]

    operations = [
        migrations.AddField(
            model_name="design",
            name="stated_json",
            field=models.TextField(default="{}", help_text="The settings that were stated, by name."),
        ),
        migrations.RunPython(state_what_drafts_do),
        *(migrations.RemoveField(model_name="design", name=name) for name in SETTINGS),
        migrations.AlterField(model_name="design", name="method", field=models.CharField(max_length=20)),
        migrations.DeleteModel(name="InitialCountField"),
    ]
