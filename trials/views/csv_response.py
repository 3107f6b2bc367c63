from django.http import FileResponse

from trials.actions.capture.exports import Export
from trials.tables import write_csv, write_to_temporary_file


def csv_response(table: Export, filename: str) -> FileResponse:
    """Send a table as a CSV download, with the byte-order mark that Excel needs."""
    content = write_to_temporary_file(lambda stream: write_csv(stream, *table), "utf-8-sig")
    return FileResponse(content, as_attachment=True, filename=filename, content_type="text/csv; charset=utf-8")
