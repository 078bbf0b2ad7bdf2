"""A pool file's pool, with an HTTP server beside it."""

import socket
import threading
from collections.abc import Callable
from contextlib import ExitStack

import uvicorn
from syne_tune import Tuner
from syne_tune.tuner_callback import TunerCallback

from mmt_scheduler.journal.audit import local_actor
from mmt_scheduler.pool.actors import Actor
from mmt_scheduler.runtime.pool_file import PoolFile
from mmt_scheduler.schedulers.adapter import engine_of
from mmt_scheduler.web.app import create_app
from mmt_scheduler.web.service import Service
from mmt_scheduler.web.tls import NO_TLS, Tls

GRACE_SECONDS = 5


class Server(TunerCallback):
    """Answers requests for as long as its `tuner` runs, and so only while that holds the journal.

    `announce` is told the address, and on a directory's first start the operator's token.
    """

    def __init__(
        self, pool: PoolFile, host: str, port: int, announce: Callable[[str, str | None], None], tls: Tls = NO_TLS
    ) -> None:
        self._pool, self._address, self._announce, self._tls = pool, (host, port), announce, tls
        self.tuner = pool.tuner(pool.scheduler(), keep_alive=True, callbacks=[self])
        tls.check(host, pool, self.tuner.trial_backend)

    def on_tuning_start(self, tuner: Tuner) -> None:
        with ExitStack() as shutdown:
            listener = shutdown.enter_context(_listen(*self._address))
            self.service = Service(engine_of(tuner.scheduler), self._pool, tuner.trial_backend)
            shutdown.callback(self.service.close)
            config = uvicorn.Config(
                create_app(self.service),
                log_config=None,
                access_log=False,
                lifespan="off",
                ws="none",
                timeout_graceful_shutdown=GRACE_SECONDS,
                ssl_certfile=self._tls.certificate,
                ssl_keyfile=self._tls.key,
                forwarded_allow_ips="127.0.0.1,::1" if self._tls.has_proxy else "",  # or anyone could name an address
            )
            tokens = self.service.tokens
            token = None if tokens.has(Actor()) else tokens.issue(Actor(), local_actor())
            self._announce(_url(listener, self._tls), token)
            self._http = uvicorn.Server(config)
            self._thread = threading.Thread(target=self._http.run, args=([listener],), name="http", daemon=True)
            self._thread.start()
            self._shutdown = shutdown.pop_all()

    def on_loop_end(self) -> None:
        if not self._thread.is_alive():
            raise OSError("The HTTP server has stopped")
        self.service.sweep()

    def on_tuning_end(self) -> None:
        with self._shutdown:
            self._http.should_exit = True
            self._thread.join()


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise OSError(f"host={host!r} and port={port} cannot be listened on: {error.strerror}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer's body would wait for an ACK
    return listener


def _url(listener: socket.socket, tls: Tls) -> str:
    host, port, *_ = listener.getsockname()
    scheme = "http" if tls.certificate is None else "https"
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"
