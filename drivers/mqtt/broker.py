"""Where the broker is, and how to be let in. No message here repeats what might be a secret."""

import os
import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import BeforeValidator

from drivers.bench import SetupError, Table

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}

# By OpenSSL's X509_V_ERR codes.
_FLAWS_OF_FORM = range(78, 95)
"""What only its strict checks refuse."""
_MENDS = {
    **dict.fromkeys((9, 10), "check this machine's clock, or renew the certificate"),
    **dict.fromkeys((62, 64), "give the url the host's name or address as the certificate has it"),
}


def _check_variable(name: object) -> object:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        raise ValueError('give the name of an environment variable, such as "CELL_PASSWORD", not its value')
    return name


Variable = Annotated[str, BeforeValidator(_check_variable)]


@dataclass(frozen=True)
class Address:
    """A broker's URL, taken apart."""

    scheme: str
    host: str
    port: int

    @property
    def secure(self) -> bool:
        return self.scheme == "mqtts"

    def __str__(self) -> str:
        return f"{self.scheme}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"


@dataclass(frozen=True)
class Access:
    """All that one connection needs to reach the broker."""

    address: Address
    tls: ssl.SSLContext | None
    username: str | None = field(repr=False)
    password: str | None = field(repr=False)

    def explain(self, error: BaseException) -> str:
        """Why connecting failed, with the mend for a certificate."""
        cause = error.__context__
        if not isinstance(cause, ssl.SSLCertVerificationError):
            return f"{self.address}: {error}"
        if cause.verify_code in _FLAWS_OF_FORM:
            mend = (
                'make the certificates anew: the CA\'s with -addext "keyUsage=critical,keyCertSign" and '
                '-addext "basicConstraints=critical,CA:true", and the broker\'s with a subjectAltName and '
                "authorityKeyIdentifier=keyid; or accept their form with strict_certificates = false"
            )
        else:
            mend = _MENDS.get(
                cause.verify_code, "name the certificate of the authority that signed it in ca_file"
            )
        return f"{self.address}: certificate verify failed: {cause.verify_message.rstrip('.')}; {mend}"


class Broker(Table):
    """The keys of an MQTT bench that lead to its broker."""

    url: str
    username_env: Variable | None = None
    password_env: Variable | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    key_password_env: Variable | None = None
    strict_certificates: bool | None = None
    """Whether certificates must keep to RFC 5280 in form. None leaves it to Python: yes from 3.13 on."""

    def address(self) -> Address:
        if "@" in self.url:
            raise SetupError(
                "url", "the journal keeps this file, so it holds no login; use username_env and password_env"
            )
        try:
            url = urlsplit(self.url.strip())
            port = _DEFAULT_PORTS[url.scheme] if url.port is None else url.port
            host = (url.hostname or "").encode("idna").decode()
            plain = url.scheme in _DEFAULT_PORTS and url.path in ("", "/") and not url.query + url.fragment
            if plain and port and re.fullmatch(r"[\w.:%-]+", host):
                return Address(url.scheme, host, port)
        except (KeyError, ValueError):
            pass
        raise SetupError("url", 'write it as "mqtt://HOST:PORT", or as "mqtts://HOST:PORT" for TLS')

    def check_access(self, folder: Path) -> None:
        """Check all that needs no secret, so that a file can be checked away from the cell."""
        secure = self.address().secure
        for key, needed in (
            ("password_env", "username_env"),
            ("key_file", "cert_file"),
            ("key_password_env", "cert_file"),
        ):
            if getattr(self, key) and not getattr(self, needed):
                raise SetupError(key, f"it needs {needed} as well")
        if self.strict_certificates is not None and not secure:
            raise SetupError(
                "strict_certificates", "it has no effect without TLS; begin the url with mqtts://"
            )
        for key in ("ca_file", "cert_file", "key_file"):
            if (name := getattr(self, key)) is None:
                continue
            if not secure:
                raise SetupError(key, "it has no effect without TLS; begin the url with mqtts://")
            if "-----" in name:
                raise SetupError(key, "give the path of a file, not what is in it")
            if not os.path.isfile(folder / name):  # noqa: PTH113 - `Path.is_file` raises for some names.
                raise SetupError(key, f"there is no file {folder / name}")
        if secure:
            self._tls(folder, with_certificate=not self.key_password_env)

    def access(self, folder: Path) -> Access:
        """Read the secrets and certificates. It blocks. Raises `SetupError`."""
        address = self.address()
        tls = self._tls(folder, with_certificate=True) if address.secure else None
        return Access(address, tls, self._secret("username_env"), self._secret("password_env"))

    def _secret(self, key: str) -> str | None:
        if (variable := getattr(self, key)) is None:
            return None
        value = os.environ.get(variable)
        if not value:
            raise SetupError(key, "the environment variable that it names is not set; export it first")
        if re.search("[\ud800-\udfff]", value):
            raise SetupError(key, "the environment variable that it names is not UTF-8 text; set it anew")
        return value

    def _tls(self, folder: Path, *, with_certificate: bool) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=folder / self.ca_file if self.ca_file else None)
        except OSError as error:
            raise SetupError("ca_file", f"cannot load it as a PEM certificate: {error.strerror}") from None
        if self.strict_certificates is not None:
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            context.verify_flags |= ssl.VERIFY_X509_STRICT if self.strict_certificates else 0
        if self.cert_file and with_certificate:
            key_file = folder / self.key_file if self.key_file else None
            try:
                # Given None, OpenSSL would stop and ask at the terminal.
                context.load_cert_chain(
                    folder / self.cert_file, key_file, self._secret("key_password_env") or ""
                )
            except OSError as error:
                raise SetupError(
                    "cert_file",
                    f"cannot load it with its key ({error.strerror}); both are PEM, they belong together, "
                    "and an encrypted key needs the right password in key_password_env",
                ) from None
        return context
