import io
import tempfile

from django.http import FileResponse

from trials.actions.capture.exports import Export
from trials.tables import write_csv


def csv_response(table: Export, filename: str) -> FileResponse:
    """Written whole before it is sent, so that a failure cannot pass for a shorter file. Excel needs the BOM."""
    stream = io.TextIOWrapper(tempfile.TemporaryFile(), encoding="utf-8-sig", newline="")  # noqa: SIM115
    write_csv(stream, *table)
    content = stream.detach()
    content.seek(0)
    return FileResponse(content, as_attachment=True, filename=filename, content_type="text/csv; charset=utf-8")
