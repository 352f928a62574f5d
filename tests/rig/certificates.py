"""A throw-away certificate authority, made with openssl."""

import subprocess
from pathlib import Path


class Certificates:
    """`ca`; `server_cert` and `server_key` for 127.0.0.1; `client_cert` and `client_key`."""

    def __init__(self, folder: Path):
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self.ca, ca_key = self._issue("ca", "basicConstraints=critical,CA:TRUE", "keyUsage=critical,keyCertSign")
        leaf = ("basicConstraints=CA:FALSE", "subjectAltName=IP:127.0.0.1,DNS:localhost")
        signer = ("-CA", self.ca, "-CAkey", ca_key)
        self.server_cert, self.server_key = self._issue("server", *leaf, signer=signer)
        self.client_cert, self.client_key = self._issue("client", *leaf, signer=signer)

    def _issue(self, name, *extensions, signer=()):
        cert, key = self._folder / f"{name}.crt", self._folder / f"{name}.key"
        command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
        command += ["-days", "2", "-subj", f"/CN={name}", "-out", cert, "-keyout", key, *signer]
        for extension in extensions:
            command += ["-addext", extension]
        subprocess.run(command, check=True, capture_output=True)
        return cert, key
