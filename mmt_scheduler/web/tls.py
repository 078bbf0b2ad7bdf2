"""What protects tokens on their way to the server."""

import ssl
from pathlib import Path
from typing import NamedTuple

from mmt_scheduler.checks import refusal, require
from mmt_scheduler.launch.supervisor.sandbox import SYSTEM
from mmt_scheduler.runtime.pool_file import PoolFile
from mmt_scheduler.web.connection import is_loopback


class Tls(NamedTuple):
    certificate: Path | None = None
    key: Path | None = None  # unless the certificate's file holds it
    has_proxy: bool = False

    def protects(self, host: str) -> bool:
        return is_loopback(host) or self.certificate is not None or self.has_proxy

    def check(self, host: str, pool: PoolFile, backend: object) -> None:
        rule = "with accept_code a token can run code, so beyond loopback it needs --tls-cert or --behind-tls-proxy"
        require(self.protects(host) or not pool.settings.accept_code, "--host", host, rule)
        require(self.certificate is not None or self.key is None, "--tls-key", str(self.key), "it needs --tls-cert")
        if self.certificate is None:
            return
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(self.certificate, self.key, password="")
        except OSError as error:
            rule = f"it and its key must be PEM files that belong together, with no password ({error})"
            raise refusal("--tls-cert", str(self.certificate), rule) from None
        key = (self.key or self.certificate).resolve()
        if getattr(backend, "sandbox", False) and not key.is_relative_to(pool.directory.resolve()):
            for folder in (*SYSTEM, *getattr(backend, "data", ())):
                rule = f"trials can read {folder}; keep the key elsewhere, such as in the pool's directory"
                require(not key.is_relative_to(Path(folder).resolve()), "--tls-key", str(key), rule)


NO_TLS = Tls()
