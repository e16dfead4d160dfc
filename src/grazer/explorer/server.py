"""Serving the page, on loopback and to its own origin only."""

import asyncio
import contextlib
import functools
import webbrowser
from importlib import resources
from pathlib import Path
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import ErrorHandler

from grazer.errors import InputError
from grazer.experiment.experiment import Experiment
from grazer.experiment.loading import load, loads
from grazer.explorer.page import Page
from grazer.explorer.view import View


class _OwnOriginOnly(BokehTornado):
    """Bokeh checks the origin of its websocket; this checks every request, and the host too."""

    hosts: tuple[str, ...] = ()

    def find_handler(self, request: Any, **options: Any) -> Any:
        origins = (None, *(f"http://{host}" for host in self.hosts))
        if request.host not in self.hosts or request.headers.get("Origin") not in origins:
            return self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})
        return super().find_handler(request, **options)


async def _serve(experiment: Experiment, port: int, browser: bool) -> None:
    try:
        sockets = bind_sockets(port, "127.0.0.1")
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {port}: {error.strerror}. Choose another."
        ) from None
    hosts = [f"{name}:{sockets[0].getsockname()[1]}" for name in ("127.0.0.1", "localhost")]
    handler = FunctionHandler(functools.partial(_open_page, experiment))
    application = _OwnOriginOnly({"/": Application(handler)}, extra_websocket_origins=hosts)
    application.hosts = tuple(hosts)
    http = HTTPServer(application)
    http.add_sockets(sockets)
    BaseServer(IOLoop.current(), application, http).start()
    print(f"The explorer is at http://{hosts[0]}/  (Ctrl-C stops it)", flush=True)
    if browser:
        asyncio.get_running_loop().run_in_executor(None, webbrowser.open, f"http://{hosts[0]}/")
    await asyncio.Event().wait()


def _open_page(experiment: Experiment, document: Any) -> None:
    Page(experiment, document)


def serve(file: Path | None, port: int, browser: bool) -> None:
    starter = resources.files("grazer.experiment").joinpath("starter.toml")
    experiment = loads(starter.read_text("utf-8")) if file is None else load(file)
    View.of(experiment)  # so that a bad file fails here, and the kernels are ready
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(_serve(experiment, port, browser))
