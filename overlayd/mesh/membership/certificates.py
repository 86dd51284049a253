"""Making X.509 certificates. Only the founder does, so import this module where it is needed."""

from datetime import UTC, datetime

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from overlayd.mesh.keys import FORMAT, NodeKey
from overlayd.mesh.membership.folder import Certificates
from overlayd.mesh.transport.tls import FOUNDER_HOST, MEMBER_HOST

LIFETIME = 365 * 86400
# Certificates start a day early, for members whose clocks are behind.
_BACKDATE = 86400
# RFC 5280's date for "no expiry". Replacing the authority means founding a new network.
_NEVER = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)


def make_authority(authority: NodeKey) -> bytes:
    builder = (
        _builder(authority, authority.public, signs_certificates=True)
        .not_valid_before(datetime(2000, 1, 1, tzinfo=UTC))
        .not_valid_after(_NEVER)
    )
    return _sign(builder, authority)


def issue(
    authority: NodeKey, authority_certificate: bytes, key: bytes, *, founder: bool, now: float
) -> Certificates:
    hosts = [MEMBER_HOST, FOUNDER_HOST] if founder else [MEMBER_HOST]
    uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    builder = (
        _builder(authority, key, signs_certificates=False)
        .not_valid_before(datetime.fromtimestamp(now - _BACKDATE, UTC))
        .not_valid_after(datetime.fromtimestamp(now + LIFETIME, UTC))
        .add_extension(x509.SubjectAlternativeName(map(x509.DNSName, hosts)), critical=False)
        .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
    )
    node = _sign(builder, authority)
    return Certificates(FORMAT, authority_certificate, node, now, now + LIFETIME)


def _builder(issuer: NodeKey, key: bytes, *, signs_certificates: bool) -> x509.CertificateBuilder:
    public = Ed25519PublicKey.from_public_bytes(key)
    issuer_public = Ed25519PublicKey.from_public_bytes(issuer.public)
    usage = x509.KeyUsage(
        digital_signature=True,
        key_cert_sign=signs_certificates,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    constraints = x509.BasicConstraints(signs_certificates, 0 if signs_certificates else None)
    return (
        x509.CertificateBuilder()
        .issuer_name(_name(issuer.public))
        .subject_name(_name(key))
        .public_key(public)
        .serial_number(x509.random_serial_number())
        .add_extension(constraints, critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer_public), critical=False
        )
    )


def _name(key: bytes) -> x509.Name:
    # The standard library shows a peer's subject but not its key, so the subject is the key.
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, key.hex())])


def _sign(builder: x509.CertificateBuilder, authority: NodeKey) -> bytes:
    private = Ed25519PrivateKey.from_private_bytes(authority.seed)
    return builder.sign(private, None).public_bytes(Encoding.DER)
