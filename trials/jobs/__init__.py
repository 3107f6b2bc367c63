"""Background work. The database remembers each job, and Celery runs it. See docs/jobs.md."""
