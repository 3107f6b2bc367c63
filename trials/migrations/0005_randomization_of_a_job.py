from django.db import migrations, models


class Migration(migrations.Migration):

    dependencies = [
        ('trials', '0004_held_uploads'),
    ]

    operations = [
        migrations.AddField(
            model_name='job',
            name='randomization',
            field=models.CharField(db_default='main', default='main', max_length=40),
        ),
    ]
