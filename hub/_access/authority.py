"""A site's certificate authority."""

import ipaddress
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

_PEM = serialization.Encoding.PEM
# A Pi may boot into any year, and a robot must not be cut off by a date. Access ends by revoking.
_FROM, _UNTIL = datetime(1970, 1, 1), datetime(9999, 12, 31)
_NAME = "Waypost site authority"


class Issued(NamedTuple):
    """A certificate and its private key, both as PEM."""

    certificate: bytes
    key: bytes
    serial: int


class Authority:
    """Issues and revokes certificates, with the key in ``pem`` or a new one."""

    def __init__(self, pem: bytes | None = None) -> None:
        """Raises ValueError for what is not an authority's key."""
        key = _new_key() if pem is None else serialization.load_pem_private_key(pem, None)
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise ValueError("not an elliptic-curve key")
        self._key = key

    def own(self) -> Issued:
        usage = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
        return self._issue(_NAME, self._key, x509.BasicConstraints(True, 0), usage)

    def for_client(self, name: str, serial: int | None = None) -> Issued:
        usage = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH])
        leaf = x509.BasicConstraints(False, None)
        return self._issue(name, _new_key(), leaf, usage, serial=serial)

    def for_broker(self, hosts: Iterable[str]) -> Issued:
        usage = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH])
        names = x509.SubjectAlternativeName([_host(host) for host in hosts])
        return self._issue(
            "Waypost broker", _new_key(), x509.BasicConstraints(False, None), usage, names
        )

    def revocations(self, serials: Iterable[int]) -> bytes:
        listing = x509.CertificateRevocationListBuilder().issuer_name(_called(_NAME))
        for serial in serials:
            entry = x509.RevokedCertificateBuilder().serial_number(serial).revocation_date(_FROM)
            listing = listing.add_revoked_certificate(entry.build())
        listing = listing.last_update(_FROM).next_update(_UNTIL)
        return listing.sign(self._key, hashes.SHA256()).public_bytes(_PEM)

    def _issue(
        self,
        name: str,
        key: ec.EllipticCurvePrivateKey,
        *extensions: x509.ExtensionType,
        serial: int | None = None,
    ) -> Issued:
        serial, public = serial or x509.random_serial_number(), key.public_key()
        builder = x509.CertificateBuilder(
            _called(_NAME), _called(name), public, serial, _FROM, _UNTIL
        )
        for extension in (
            *extensions,
            x509.SubjectKeyIdentifier.from_public_key(public),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()),
        ):
            critical = isinstance(extension, x509.BasicConstraints | x509.KeyUsage)
            builder = builder.add_extension(extension, critical)
        form, plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        certificate = builder.sign(self._key, hashes.SHA256()).public_bytes(_PEM)
        return Issued(certificate, key.private_bytes(_PEM, form, plain), serial)


def _new_key() -> ec.EllipticCurvePrivateKey:
    return ec.generate_private_key(ec.SECP256R1())


def _called(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])


def _host(name: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(name))
    except ValueError:
        return x509.DNSName(name.encode("idna").decode())
