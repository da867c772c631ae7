"""A file that ends with the checksum of all before it shows whether anybody has edited it."""

import hashlib
from dataclasses import dataclass


@dataclass(frozen=True)
class Seal:
    """`wording` is a file's last words, in the syntax of its format, with {} for the checksum."""

    wording: str

    @property
    def size(self) -> int:
        return len(self.applied_to(b""))

    def applied_to(self, content: bytes) -> bytes:
        return content + self.wording.format(hashlib.sha256(content).hexdigest()).encode()

    def is_intact(self, content: bytes) -> bool:
        return self.applied_to(content[: -self.size]) == content
