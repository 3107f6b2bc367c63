from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("trials", "0006_withdrawn_consent"),
    ]

    operations = [
        migrations.AddField(
            model_name="job",
            name="answers_json",
            field=models.TextField(db_default="{}", default="{}", help_text="What was filled in on that page."),
        ),
        migrations.AddField(
            model_name="job",
            name="form_path",
            field=models.TextField(
                db_default="", default="", help_text="Of the page that starts it, within the project."
            ),
        ),
    ]
