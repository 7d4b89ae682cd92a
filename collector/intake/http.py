"""Asks one HTTP server. It follows no redirect, so a token goes nowhere else."""

import http.client
import ssl
import time
from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from urllib.parse import unquote, urlencode, urlsplit

from whichlink.model.errors import InputError

_CHUNK_BYTES = 1 << 16


class HttpServer:
    def __init__(self, url: str, ca_file: Path | None, example: str) -> None:
        """`url` may hold a user and a password, which are left out of the attribute."""
        try:
            self._parts = parts = urlsplit(url if "//" in url else f"http://{url}")
            if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
                raise ValueError
            is_tls = parts.scheme == "https"
            self._tls = ssl.create_default_context(cafile=ca_file) if is_tls else None
        except OSError as error:
            raise InputError(f"{ca_file}: cannot read a certificate: {error.strerror}") from None
        except ValueError:
            shown = url.rpartition("@")[2]
            raise InputError(f"{shown}: expected a URL such as {example}") from None
        login, _, self._host = parts.netloc.rpartition("@")
        self._login = f"Basic {b64encode(unquote(login).encode()).decode()}" if login else None
        self.url = parts._replace(netloc=self._host).geturl()

    def ask(
        self,
        route: str,
        query: Mapping[str, str | Sequence[str]],
        token: str | None,
        timeout_s: float,
        most_bytes: int | None = None,
        method: str = "GET",
        more_headers: Iterable[tuple[str, str]] = (),
    ) -> tuple[int, bytes]:
        """Return the status and the body. Any failure is an `OSError`."""
        connection = (
            http.client.HTTPSConnection(self._host, timeout=timeout_s, context=self._tls)
            if self._tls
            else http.client.HTTPConnection(self._host, timeout=timeout_s)
        )
        login = f"Bearer {token}" if token else self._login
        headers = {"authorization": login} if login else {}
        headers |= {name.lower(): value for name, value in more_headers}
        route = self._parts.path.rstrip("/") + route
        asked = urlencode(query, doseq=True, errors="replace")
        deadline, body = time.monotonic() + timeout_s, bytearray()
        try:
            if method == "GET":
                connection.request(method, f"{route}?{asked}", headers=headers)
            else:
                headers["content-type"] = "application/x-www-form-urlencoded"
                connection.request(method, route, asked, headers)
            response = connection.getresponse()
            while chunk := response.read1(_CHUNK_BYTES):
                body += chunk
                if most_bytes and len(body) > most_bytes:
                    raise OSError(f"its answer is larger than {most_bytes >> 20} MiB")
                if time.monotonic() > deadline:
                    raise OSError("timed out")
            return response.status, bytes(body)
        except (http.client.HTTPException, UnicodeError) as error:
            raise OSError(repr(error)[:200]) from None
        finally:
            connection.close()
