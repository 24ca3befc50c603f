"""Serves the live page. It reads no file that a request names, and does one piece of work at a time."""

import errno
import ipaddress
import json
import socket
import socketserver
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from typing import Any
from urllib.parse import parse_qs, quote, urlsplit

from surrogate.report.live.answers import Answers
from surrogate.risk.model import Model
from surrogate.study.errors import InputError, warn

FILES = {"/": ("page.html", "text/html"), "/page.css": ("page.css", "text/css")}
FILES |= {f"/{name}.js": (f"{name}.js", "text/javascript") for name in ("page", "controls", "map")}
LONGEST_REQUEST, MOST_PARAMETERS, MOST_WAITING, MOST_CONNECTIONS = 8192, 80, 8, 64
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


class _Handler(BaseHTTPRequestHandler):
    server: "LiveServer"
    timeout = 20  # s for a client to send or take anything

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged."""

    def _send(self, body: bytes, kind: str, status: int = HTTPStatus.OK, **more: str) -> None:
        self.send_response(status)
        for key, value in (HEADERS | {"Content-Type": kind, "Content-Length": str(len(body))} | more).items():
            self.send_header(key, value)
        self.end_headers()
        self.wfile.write(body)

    def _json(self, data: Any, status: int = HTTPStatus.OK) -> None:
        self._send(json.dumps(data).encode(), "application/json", status)

    def _foreign(self, path: str) -> bool:
        """Whether another site's page made the request, or one that has pointed its own name at this machine."""
        host, origin = self.headers.get("Host", ""), self.headers.get("Origin")
        elsewhere = self.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin") and path != "/"
        return (
            elsewhere or not self.server.answers_to(host) or origin not in (None, f"http://{host}", f"https://{host}")
        )

    def _work(self, path: str, query: str) -> None:
        answers = self.server.answers
        try:
            asked = parse_qs(query, max_num_fields=MOST_PARAMETERS)
        except ValueError:
            raise InputError(f"a request may have {MOST_PARAMETERS} parameters at most.") from None
        with self.server.working:
            result = (
                answers.download(asked)
                if path == "/download"
                else (answers.zones if path == "/zones" else answers.point)(asked)
            )
        if isinstance(result, dict):
            return self._json(result)
        disposition = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(result[0])}"}
        return self._send(result[1], "application/octet-stream", HTTPStatus.OK, **disposition)

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if self._foreign(path):
            return self._json({"error": "this Host or Origin is not allowed. See --allow-host."}, HTTPStatus.FORBIDDEN)
        if len(self.path) > LONGEST_REQUEST:
            return self._json({"error": "the request is too long."}, HTTPStatus.REQUEST_URI_TOO_LONG)
        if path in self.server.fixed:
            return self._send(*self.server.fixed[path])
        if path not in ("/zones", "/point", "/download"):
            return self._json({"error": "there is no such page."}, HTTPStatus.NOT_FOUND)
        if not self.server.waiting.acquire(blocking=False):
            return self._json({"error": "too many requests are waiting. Try again."}, HTTPStatus.SERVICE_UNAVAILABLE)
        try:
            return self._work(path, query)
        except InputError as error:
            return self._json({"error": str(error)}, HTTPStatus.BAD_REQUEST)
        except ConnectionError:  # the browser has moved on
            return None
        finally:
            self.server.waiting.release()


class LiveServer(socketserver.ThreadingTCPServer):
    """`names` are host names, beyond this machine's own, by which it may be reached."""

    daemon_threads = allow_reuse_address = True
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, model: Model, model_name: str, host: str, port: int, names: list[str]) -> None:
        self.answers, address = Answers(model, model_name), _address(host)
        self.working, self.waiting = threading.Lock(), threading.Semaphore(MOST_WAITING)
        self._connections = threading.Semaphore(MOST_CONNECTIONS)
        folder = resources.files("surrogate.report.live")
        self.fixed = {
            path: (folder.joinpath(name).read_bytes(), f"{kind}; charset=utf-8") for path, (name, kind) in FILES.items()
        }
        self.fixed["/ground.png"] = self.answers.ground(), "image/png"
        self.fixed["/model"] = json.dumps(self.answers.about()).encode(), "application/json"
        self.local = address.is_loopback if address else host == "localhost"
        self.names = {
            name.lower() for name in ["localhost", host, *names, *([] if self.local else [socket.gethostname()])]
        }
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            mend = "Choose another with --port." if error.errno in (errno.EADDRINUSE, errno.EACCES) else "Check --host."
            raise InputError(f"cannot listen on {host}, port {port}: {error.strerror}. {mend}") from None
        shown = "localhost" if address and address.is_unspecified else f"[{host}]" if ":" in host else host
        self.url = f"http://{shown}:{self.server_address[1]}/"
        if not self.local:
            warn(f"Anyone who can reach {host} can now use this model. There is no password, and no encryption.")

    def answers_to(self, header: str) -> bool:
        """A bare address is safe to accept: only a name can be pointed at this machine by someone else."""
        try:
            name = urlsplit(f"//{header}").hostname or ""
        except ValueError:
            return False
        address = _address(name)
        return "@" not in header and (name in self.names or bool(address and (address.is_loopback or not self.local)))

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._connections.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._connections.release()
