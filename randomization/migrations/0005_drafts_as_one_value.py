import json

from django.db import migrations, models


def state_rows(apps, schema_editor):
    drafts = apps.get_model("randomization", "Design").objects
    for draft in drafts.all():
        stated = json.loads(draft.stated_json) | {
            "strata": [each.reference for each in draft.strata.order_by("pk")],
            "duplicate_fields": [each.reference for each in draft.duplicate_fields.order_by("pk")],
            "site_targets": dict(draft.site_targets.order_by("site__code").values_list("site__code", "target")),
            "modes": [_stated_mode(mode) for mode in draft.modes.order_by("pk")],
        }
        drafts.filter(pk=draft.pk).update(stated_json=json.dumps(stated))
    # PostgreSQL cannot alter a table whose deferred checks still wait.
    schema_editor.connection.check_constraints()


def _stated_mode(mode):
    variables = list(mode.variables.order_by("pk"))
    return {
        "value": mode.value,
        "arms": list(mode.arms.order_by("pk").values("code", "label", "ratio")),
        "variables": [each.reference for each in variables],
        "weights": [each.weight for each in variables],
    }


class Migration(migrations.Migration):
    dependencies = [("randomization", "0004_stated_designs")]

    operations = [
        migrations.RunPython(state_rows),
        *map(migrations.DeleteModel, ("Arm", "Variable", "Mode", "StratumField", "DuplicateField", "SiteTarget")),
        migrations.AddField(
            model_name="design",
            name="withdrawn_through",
            field=models.PositiveIntegerField(
                default=0,
                editable=False,
                help_text="The last version that was taken out of force with none to follow it.",
            ),
        ),
    ]
