"""What every request passes first: its Host, its Origin, its token and its size."""

import re
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from ipaddress import ip_address

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from irshw.server.api import PAGE
from irshw.server.messages import MAX_BODY_BYTES, Failure, reply

_TOO_LARGE = f"the body is larger than {MAX_BODY_BYTES >> 20} MiB", "Send smaller batches."


@dataclass(frozen=True, repr=False)
class Guard:
    app: ASGIApp
    token: str
    name: str
    is_local: bool
    on_client: Callable[[], None]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if refusal := self._refusal(scope["path"], Headers(scope=scope)):
            status, cause, fix = refusal
            headers = {"WWW-Authenticate": "Bearer"} if status == 401 else {}
            return await reply(Failure.of(cause, fix), status, headers)(scope, receive, send)
        size = 0

        async def counting() -> Message:
            """A body that comes in chunks has not declared its length."""
            nonlocal size
            message = await receive()
            if (size := size + len(message.get("body", b""))) > MAX_BODY_BYTES:
                raise HTTPException(413, _TOO_LARGE[0])
            return message

        return await self.app(scope, counting, send)

    def _refusal(self, path: str, headers: Headers) -> tuple[int, str, str] | None:
        host, fix = headers.get("host", "").lower(), "Use the address that `irshw serve` printed."
        if not self._is_ours(re.sub(r":\d+$", "", host)):
            return 403, "the request names another host", fix
        if headers.get("origin", f"http://{host}").lower() != f"http://{host}":
            return 403, "the request comes from another site's page", fix
        if path in PAGE:  # the same files for every bench, which a browser needs to send the token
            return None
        scheme, _, token = headers.get("authorization", "").partition(" ")
        is_right = secrets.compare_digest(token.encode(), self.token.encode())
        if scheme.lower() != "bearer" or not is_right:
            return 401, "the token is missing or wrong", f"{fix} Send Authorization: Bearer TOKEN."
        if int(headers.get("content-length", 0)) > MAX_BODY_BYTES:
            return 413, *_TOO_LARGE
        self.on_client()
        return None

    def _is_ours(self, host: str) -> bool:
        """A foreign site can point its own name at this computer, but not a numeric address."""
        try:
            return ip_address(host.strip("[]")).is_loopback or not self.is_local
        except ValueError:
            return host in ("localhost", self.name.lower(), f"{self.name.lower()}.local")
