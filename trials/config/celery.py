"""Celery carries only the ids of jobs that are due. A message that is lost or repeated changes nothing."""

from celery import Celery
from django.conf import settings

app = Celery("trialdraw", broker=settings.REDIS_URL or "memory://localhost/", include=["trials.jobs.tasks"])
app.conf.update(
    task_default_queue="trialdraw",
    task_ignore_result=True,
    # The dispatcher publishes a due job again by itself.
    task_publish_retry=False,
    broker_connection_retry_on_startup=True,
    broker_connection_max_retries=None,
    # Or a Redis that refuses a write would end the worker, which also sends email and serves REDCap.
    broker_channel_error_retry=True,
    broker_transport_options={} if settings.REDIS_URL else {"polling_interval": 0.05},
    worker_cancel_long_running_tasks_on_connection_loss=False,
    worker_enable_remote_control=False,
    worker_hijack_root_logger=False,
    worker_redirect_stdouts=False,
)
