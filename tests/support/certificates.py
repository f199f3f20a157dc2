"""A certificate authority made on the spot, with certificates for a server and a client."""

import subprocess

from tests.support.servers import program


class Certificates:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)
        self._issue("ca", "basicConstraints=critical,CA:TRUE", "keyUsage=keyCertSign")
        self._issue("server", "basicConstraints=CA:FALSE", "subjectAltName=IP:127.0.0.1")
        self._issue("client", "basicConstraints=CA:FALSE")
        self.trust = f"ssl_ca_certs={folder}/ca.crt"
        self.query = (
            f"{self.trust}&ssl_certfile={folder}/client.crt&ssl_keyfile={folder}/client.key"
        )

    def mosquitto_config(self):
        return (
            f"cafile {self.folder}/ca.crt\ncertfile {self.folder}/server.crt\n"
            f"keyfile {self.folder}/server.key\nrequire_certificate true\n"
        )

    def redis_config(self, port):
        return (
            f"tls-port {port}\ntls-ca-cert-file {self.folder}/ca.crt\n"
            f"tls-cert-file {self.folder}/server.crt\ntls-key-file {self.folder}/server.key\n"
        )

    def _issue(self, name, *extensions):
        command = [program("openssl", "openssl"), "req", "-x509", "-nodes", "-days", "2"]
        command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-subj", f"/CN={name}"]
        command += ["-keyout", f"{name}.key", "-out", f"{name}.crt"]
        command += [] if name == "ca" else ["-CA", "ca.crt", "-CAkey", "ca.key"]
        command += [word for extension in extensions for word in ("-addext", extension)]
        subprocess.run(command, cwd=self.folder, check=True, capture_output=True)
