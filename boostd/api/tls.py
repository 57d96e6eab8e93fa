"""The server's certificate is tried here, apart from the server, so that `check` need not load FastAPI."""

import ssl

from boostd.daemon.config.keys import ServerConfig
from boostd.errors import InputError


def check_tls(config: ServerConfig) -> None:
    if config.tls_cert_file:
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(config.tls_cert_file, config.tls_key_file, password="")
        except OSError as error:
            raise InputError(
                f"server.tls_cert_file: it cannot be loaded with its key ({error.strerror}). "
                "Give PEM files that match, with no passphrase."
            ) from error
