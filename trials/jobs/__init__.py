"""Background work. The database remembers each job, and Celery runs it.

No broker redelivers promptly and exactly once after a worker is killed, so the database keeps the truth:

1. A request inserts the job's row and its uploaded files in one transaction.
2. Each idle worker publishes the id of the oldest job that is due, through Redis or else in memory.
3. The Celery task claims the row, which counts a new attempt, and keeps renewing a lease on it. If the lease runs out,
   the job is due again.
4. Every write checks, in its own transaction, that its attempt is still the current one. The last write commits the
   result together with "done". So an attempt that was canceled or taken over can write nothing more.

Jobs compute outside transactions and write in short ones, so that on SQLite people's clicks get their turn.

To add a kind of job, register a `JobKind` in `trials.extensions.registry`, start it with `trials.actions.jobs.start`,
and have its page call `keep_answers` and `fill_in_again`. Its function gets an `Attempt`: call `report` often, write
through `open_file` and `step`, and end with `last_step`. Raise `Refusal` to fail with a message. The text of any other
error is kept from the page and the log.
"""
