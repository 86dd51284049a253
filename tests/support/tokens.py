"""JWTs made by hand from RFC 7515 and 7638, with none of the verifier's code."""

import base64
import hashlib
import json

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, padding, rsa, utils


def b64(value):
    if isinstance(value, dict):
        value = json.dumps({k: v for k, v in value.items() if v is not None}).encode()
    return base64.urlsafe_b64encode(value).rstrip(b"=").decode()


class Signer:
    def __init__(self, alg="ES256", bits=2048):
        self.alg = alg
        if alg == "ES256":
            self.key = ec.generate_private_key(ec.SECP256R1())
            point = self.key.public_key().public_numbers()
            x, y = b64(point.x.to_bytes(32)), b64(point.y.to_bytes(32))
            self.jwk = {"crv": "P-256", "kty": "EC", "x": x, "y": y}
        elif alg == "RS256":
            self.key = rsa.generate_private_key(65537, bits)
            n = self.key.public_key().public_numbers().n
            self.jwk = {"e": "AQAB", "kty": "RSA", "n": b64(n.to_bytes(bits // 8))}
        else:
            self.key = ed25519.Ed25519PrivateKey.generate()
            x = b64(self.key.public_key().public_bytes_raw())
            self.jwk = {"crv": "Ed25519", "kty": "OKP", "x": x}
        self.thumbprint = b64(
            hashlib.sha256(json.dumps(self.jwk, separators=(",", ":")).encode()).digest()
        )

    def jwt(self, header, claims):
        text = f"{b64({'alg': self.alg} | header)}.{b64(claims)}"
        if self.alg == "ES256":
            der = self.key.sign(text.encode(), ec.ECDSA(hashes.SHA256()))
            signature = b"".join(half.to_bytes(32) for half in utils.decode_dss_signature(der))
        elif self.alg == "RS256":
            signature = self.key.sign(text.encode(), padding.PKCS1v15(), hashes.SHA256())
        else:
            signature = self.key.sign(text.encode())
        return f"{text}.{b64(signature)}"


def part(jwt, index=1):
    """The claims or, given 0, the header."""
    return json.loads(base64.urlsafe_b64decode(jwt.split(".")[index] + "=="))
