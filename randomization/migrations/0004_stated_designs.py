import django.core.validators
from django.db import migrations, models


def state_what_drafts_do(apps, schema_editor):
    """A blank random factor used to mean none, and no design was refused for missing its ratio."""
    for draft in apps.get_model("randomization", "Design").objects.filter(method="minimization"):
        draft.random_factor = draft.random_factor or "none"
        draft.ratio_may_drift = _could_drift(draft)
        draft.save()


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

    dependencies = [
        ('randomization', '0003_upload_encodings'),
    ]

    operations = [
        migrations.AddField(
            model_name='design',
            name='ratio_may_drift',
            field=models.BooleanField(default=False, help_text='Accepts a design that cannot deliver its own ratio. Only for a trial that must keep the rule that it began with.', verbose_name='let the ratio drift'),
        ),
        migrations.AlterField(
            model_name='design',
            name='random_factor',
            field=models.CharField(blank=True, choices=[('', 'The default: R, at 30% unless another percentage is given'), ('S', 'S: take the second-best arm'), ('C', 'C: pass over the best arm, and perhaps the next'), ('R', "R: allocate at random, in the arms' ratio"), ('none', 'None: always take the best arm, which is easy to predict')], max_length=4),
        ),
        migrations.AlterField(
            model_name='design',
            name='random_percent',
            field=models.FloatField(blank=True, help_text='How often the random factor applies. 20 is usual for S or C, and 30 for R.', null=True, validators=[django.core.validators.MinValueValidator(0), django.core.validators.MaxValueValidator(100)], verbose_name='random percentage'),
        ),
        migrations.RunPython(state_what_drafts_do, migrations.RunPython.noop),
    ]
