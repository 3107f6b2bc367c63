"""The zip archive of an .xlsx or .ods file, and the XML in it."""

from collections.abc import Callable, Iterator
from io import BytesIO
from xml.parsers import expat
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

from .expansion import Expansion
from .findings import Damage

_CHUNK_BYTES = 1 << 20
_LONGEST_TAG_BYTES = 10 << 20


class Archive:
    def __init__(self, data: bytes, expansion: Expansion) -> None:
        self._zip = ZipFile(BytesIO(data))
        entries = self._zip.infolist()
        expansion.check_unpacked(entries)
        self.members = {entry.filename.replace("\\", "/").lower(): entry for entry in entries}
        if len(self.members) < len(entries):
            raise Damage("two members have one name")
        for entry in entries:
            if entry.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
                raise Damage(f"{entry.filename} is compressed in an unusual way")
            # Calamine neither compares checksums nor stops at a member's stated size. Python stops there, so it is
            # told to read on: a member that is longer than it states then fails its checksum, or is seen to be.
            stated, entry.file_size = entry.file_size, entry.file_size + 1
            if sum(map(len, self.chunks(entry.filename))) != stated:
                raise Damage(f"{entry.filename} is not of its stated size")

    def chunks(self, member: str) -> Iterator[bytes]:
        with self._zip.open(self.members[member.replace("\\", "/").lower()]) as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                yield chunk

    def parse(
        self,
        member: str,
        start: Callable[[str, dict[str, str]], object],
        end: Callable[[str], object] | None = None,
        text: Callable[[str], object] | None = None,
    ) -> None:
        """Calls back for each element and each piece of text. Names keep their prefixes."""
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, text
        parser.EntityDeclHandler = _refuse_entities
        given = parsed = 0
        for chunk in self.chunks(member):
            parser.Parse(chunk, False)
            given, parsed = given + len(chunk), max(parsed, parser.CurrentByteIndex)
            # A parser holds a whole tag or comment in memory before it reports any of it.
            if given - parsed > _LONGEST_TAG_BYTES:
                raise Damage("a tag or a comment is too long")
        parser.Parse(b"", True)

    def elements(self, member: str, wanted: str) -> list[dict[str, str]]:
        """The attributes of each element of this name, without their prefixes."""
        found = []

        def start(tag: str, attributes: dict[str, str]) -> None:
            if local_name(tag) == wanted:
                own = {key: value for key, value in attributes.items() if not key.startswith("xmlns")}
                found.append({local_name(key): value for key, value in own.items()})
                if len(found[-1]) < len(own):
                    raise Damage("an attribute is given twice")

        self.parse(member, start)
        return found


def local_name(name: str) -> str:
    return name.rpartition(":")[2]


def _refuse_entities(*declaration: object) -> None:
    raise Damage("the XML declares entities")
