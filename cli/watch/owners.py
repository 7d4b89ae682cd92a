"""Reads AS numbers and their owners from a local MMDB file. Nothing is asked of the network."""

import re
from pathlib import Path

from whichlink.model.errors import InputError
from whichlink.model.report import as_plain_text

# MaxMind and DB-IP use the first of each, and IPinfo the others.
_NUMBER_KEYS = "autonomous_system_number", "asn"
_OWNER_KEYS = "autonomous_system_organization", "as_name", "name"


class Owners:
    def __init__(self, path: Path) -> None:
        import maxminddb  # only this option needs it

        self._errors = ValueError, TypeError, maxminddb.InvalidDatabaseError
        try:
            self._reader = maxminddb.open_database(path, maxminddb.MODE_MEMORY)
        except OSError as error:
            raise InputError(f"--mmdb {path}: {error.strerror}") from None
        except self._errors:
            raise InputError(f"--mmdb {path}: this is no MMDB file") from None

    def of(self, address: str) -> tuple[int | None, str | None]:
        try:
            record = self._reader.get(address)
        except self._errors:  # as for an IPv6 address in a file of IPv4 ones
            record = None
        if not isinstance(record, dict):
            return None, None
        number = next((str(record[key]) for key in _NUMBER_KEYS if key in record), "")
        owner = next((str(record[key]) for key in _OWNER_KEYS if key in record), "")
        if not (match := re.fullmatch(r"(?:AS)?([0-9]{1,10})", number)):
            return None, None
        return int(match[1]), as_plain_text(owner) or None
