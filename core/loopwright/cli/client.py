"""How a command reaches the running service: by the address and token in its state folder."""

import getpass
import json
import os
import ssl
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from loopwright.errors import InputError, LoopwrightError


class NotFoundError(InputError):
    """The service has no such loop, block or route."""


_ERRORS = {400: InputError, 404: NotFoundError, 422: InputError}


class Client:
    def __init__(self, path: Path) -> None:
        from loopwright.config.loader import load_service
        from loopwright.service import folder

        settings = load_service(path)
        self._path = path
        self._certificate = settings.certificate
        configured = f"{settings.scheme}://{settings.listen}"
        self._url = folder.read(settings.state_dir, folder.ADDRESS) or configured
        token = os.environ.get("LOOPWRIGHT_TOKEN") or folder.read(settings.state_dir, folder.TOKEN)
        self._headers = {"Content-Type": "application/json"}
        if token:
            self._headers["Authorization"] = f"Bearer {token}"
        with suppress(KeyError, OSError):
            self._headers["X-Loopwright-User"] = quote(getpass.getuser())

    def ask(self, method: str, *route: str, body: Any = None, timeout: float = 60) -> Any:
        """The reply's JSON. A refusal is raised with the service's own words."""
        import httpx

        url = "/".join([self._url, "api", *(quote(part, safe="") for part in route)])
        # Not httpx's own encoding, so that the service is the one to refuse a NaN, and audits it.
        content = None if body is None else json.dumps(body)
        try:
            with httpx.Client(verify=self._trust(), timeout=timeout, trust_env=False) as http:
                reply = http.request(method, url, content=content, headers=self._headers)
            document = reply.json()
        except httpx.ReadTimeout:
            raise LoopwrightError(
                f"the service at {self._url} gave no reply in {timeout:g} s. See its log."
            ) from None
        except (httpx.HTTPError, ValueError) as error:
            raise LoopwrightError(
                f"no service answers at {self._url} ({error}). "
                f"Start it with `loopwright run {self._path}`."
            ) from None
        if reply.is_error:
            raise _ERRORS.get(reply.status_code, LoopwrightError)(document.get("detail", document))
        return document

    def _trust(self) -> ssl.SSLContext:
        """We come by address, not by name, so we trust the config's certificate and no other."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        if self._certificate:
            head, end, _ = self._certificate.read_text("latin-1").partition(ssl.PEM_FOOTER)
            context.load_verify_locations(cadata=head[head.find(ssl.PEM_HEADER) :] + end)
        return context
