"""The soft PLC's OPC UA security: it admits exactly the client that the plant file describes."""

import hmac
from pathlib import Path
from typing import Any

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto import uacrypto
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.crypto.validator import CertificateValidator
from cryptography import x509

from formats.errors import InputError
from formats.plant import credentials
from formats.plant.credentials import Identity
from formats.plant.plc import Plc

_POLICIES = ("Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss")


class Gate:
    def __init__(self, plc: Plc) -> None:
        self._plc = plc
        self._password = credentials.read_secret(plc.password, "password") if plc.password else None
        self.made: list[Path] = []
        """The files that it had to create."""
        self.identity = self._own_identity() if plc.is_secure else None

    def _own_identity(self) -> Identity:
        """Made where the plant file will look for it. A real PLC's certificate is never replaced."""
        certificate = self._plc.server_certificate or Path(str(self._plc.trusted_folder), "soft-plc.der")
        key = certificate.with_suffix(".sim.key")
        if certificate.exists() and not key.exists():
            raise InputError(
                certificate,
                "belongs to another server, whose key the soft PLC does not have; "
                "in a copy of the plant file, let server_certificate name a new file",
            )
        if not certificate.exists():
            key.unlink(missing_ok=True)
            credentials.write_identity(credentials.make_identity("orepilot-sim", days=365), certificate, key)
            self.made = [certificate, key]
        return credentials.read_identity(certificate, key)

    async def guard(self, server: Server) -> None:
        plc = self._plc
        server.iserver.set_user_manager(self)
        by_certificate = ua.X509IdentityToken if plc.user_certificate else ua.AnonymousIdentityToken
        server.set_identity_tokens([ua.UserNameIdentityToken if plc.user else by_certificate])
        if self.identity is None:
            server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
            return
        mode = "Sign" if plc.security == "sign" else "SignAndEncrypt"
        names = [plc.security_policy] if plc.security_policy else _POLICIES
        server.set_security_policy(
            [ua.SecurityPolicyType[f"{name.replace('_', '')}_{mode}"] for name in names]
        )
        server.iserver.certificate, server.iserver.private_key = self.identity.certificate, self.identity.key
        server.iserver.certificate_validator = self._validate
        await server.set_application_uri(str(credentials.application_uri(self.identity.certificate)))

    async def _validate(self, certificate: x509.Certificate, client: ua.ApplicationDescription) -> None:
        await CertificateValidator().validate(certificate, client)
        if not _is_in(self._plc.certificate, uacrypto.der_from_x509(certificate)):
            raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

    def get_user(
        self,
        _: Any,
        username: str | None = None,
        password: str | None = None,
        certificate: bytes | None = None,
    ) -> User | None:
        """The library calls this with the user's certificate if there is one, or else the channel's."""
        plc = self._plc
        # The library lets any client open a channel without security, so that it can list the endpoints.
        if plc.is_secure and not _is_in(plc.user_certificate or plc.certificate, certificate):
            return None
        if self._password is not None:
            is_right = hmac.compare_digest((password or "").encode(), self._password.encode())
            if username != plc.user or not is_right:
                return None
        return User(UserRole.User, username)


def _is_in(path: Path | None, certificate: bytes | None) -> bool:
    """Read at each login, so that `orepilot cert` may run after the soft PLC has started."""
    if path is None or not path.exists():
        return False
    return bool(uacrypto.der_from_x509(credentials.read_certificates(path)[0]) == certificate)
