from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("randomization", "0006_allocations_by_list_id"),
        ("trials", "0006_withdrawn_consent"),
    ]

    operations = [
        migrations.RemoveIndex(
            model_name="kit",
            name="kits_by_place",
        ),
        migrations.AddIndex(
            model_name="kit",
            index=models.Index(fields=["run", "state", "site", "arm", "expires", "number"], name="kits_on_shelves"),
        ),
    ]
