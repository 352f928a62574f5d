"""The system's redis-server, or else Valkey from the `demo` extra, which has no TLS."""

import shutil
from pathlib import Path
from urllib.parse import quote

from stream_app.sandbox.child import LOOPBACK, Child, free_ports, is_listening
from stream_app.sandbox.servers import valkey_binary
from tests.rig.certificates import Certificates
from tests.rig.commands import tool


class RedisServer:
    """Use with `with`. Saves nothing, so `start` after `stop` gives an empty server on the same port."""

    def __init__(self, folder: Path, password=None, tls=False):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.password = password
        self.certificates = Certificates(folder / "certificates") if tls else None
        (self.port,) = free_ports(1)
        self.process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    @property
    def url(self):
        login = f":{quote(self.password, safe='')}@" if self.password else ""
        if self.certificates:
            return f"rediss://{login}{LOOPBACK}:{self.port}?ssl_ca_certs={quote(str(self.certificates.ca))}"
        return f"redis://{login}{LOOPBACK}:{self.port}"

    def start(self):
        options = {"bind": LOOPBACK, "port": self.port, "save": "", "dir": self.folder}
        if self.password:
            options["requirepass"] = self.password
        if self.certificates:
            options |= {"port": 0, "tls-port": self.port, "tls-auth-clients": "no"}
            options |= {"tls-cert-file": self.certificates.server_cert, "tls-key-file": self.certificates.server_key}
        command = [tool("redis-server") if self.certificates else shutil.which("redis-server") or valkey_binary()]
        for name, value in options.items():
            command += [f"--{name}", str(value)]
        self.process = Child("Redis", command, self.folder / "redis.log")
        self.process.wait_until_ready(lambda: is_listening(self.port))

    def stop(self):
        self.process.kill()
