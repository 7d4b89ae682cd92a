"""Asks a running collector for its verdicts, over HTTP."""

import http.client
import ssl
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlencode, urlsplit

from pydantic import TypeAdapter, ValidationError

from whichlink.collector.endpoints import API
from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.explanation import Explanation
from whichlink.model.report import as_plain_text
from whichlink.model.verdict import Verdict

_TIMEOUT_S = 30

Answer = TypeVar("Answer")


class Client:
    def __init__(
        self,
        url: str,
        plan: str | None = None,
        token: str | None = None,
        ca_file: Path | None = None,
    ) -> None:
        try:
            self._url = parts = urlsplit(url if "//" in url else f"http://{url}")
            if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
                raise ValueError
            self._tls = (
                ssl.create_default_context(cafile=ca_file) if parts.scheme == "https" else None
            )
        except OSError as error:
            raise InputError(f"{ca_file}: cannot read a certificate: {error.strerror}") from None
        except ValueError:
            raise InputError(f"{url}: expected a URL such as http://127.0.0.1:9850") from None
        self._query = {"plan": plan} if plan else {}
        self._headers = {"authorization": f"Bearer {token}"} if token else {}

    def verdict(self) -> Verdict:
        return self._get(Verdict, "verdict")

    def explain(self, link: str) -> list[Explanation]:
        return self._get(list[Explanation], "explain", name=link)

    def _get(self, kind: type[Answer], route: str, **query: str) -> Answer:
        url = self._url
        connection = (
            http.client.HTTPSConnection(url.netloc, timeout=_TIMEOUT_S, context=self._tls)
            if self._tls
            else http.client.HTTPConnection(url.netloc, timeout=_TIMEOUT_S)
        )
        try:
            asked = urlencode(self._query | query, errors="replace")
            route = f"{url.path.rstrip('/')}{API}/{route}?{asked}"
            connection.request("GET", route, headers=self._headers)
            body = (response := connection.getresponse()).read()
            if response.status == 404 and query and body.startswith(b'{"error"'):
                raise InputError(
                    as_plain_text(TypeAdapter(dict[str, str]).validate_json(body)["error"])
                )
            if response.status != 200:
                said = body.decode(errors="replace").strip()[:200]
                raise WhichlinkError(f"{url.geturl()} answers {response.status}: {said!r}")
            return TypeAdapter(kind).validate_json(body)
        except (OSError, http.client.HTTPException) as error:
            raise WhichlinkError(f"no collector answers at {url.geturl()}: {error}") from None
        except ValidationError:
            raise WhichlinkError(f"{url.geturl()} is no whichlink collector") from None
        finally:
            connection.close()
