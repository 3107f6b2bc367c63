from django.db import migrations, models

HELP = "False if stored before number formats were read."


class Migration(migrations.Migration):
    dependencies = [("randomization", "0008_acceptance_reports")]

    # Files that are already stored get False, and only later ones True.
    operations = [
        step(model_name=model, name="reads_formats", field=models.BooleanField(default=default, help_text=HELP))
        for model in ("schedule", "scoring")
        for step, default in ((migrations.AddField, False), (migrations.AlterField, True))
    ]
