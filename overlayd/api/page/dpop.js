// Proofs of possession (RFC 9449), signed by a key that no script can read out.

import { request } from "./net.js";

const bytesOf = (text) => new TextEncoder().encode(text);

const base64url = (bytes) =>
  btoa(String.fromCharCode(...new Uint8Array(bytes))).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");

export const random = () => base64url(crypto.getRandomValues(new Uint8Array(32)));

export const digest = async (text) => base64url(await crypto.subtle.digest("SHA-256", bytesOf(text)));

export const newKeys = () => crypto.subtle.generateKey({ name: "ECDSA", namedCurve: "P-256" }, false, ["sign"]);

async function proof(keys, method, url, token, nonce) {
  const { kty, crv, x, y } = await crypto.subtle.exportKey("jwk", keys.publicKey);
  const { origin, pathname } = new URL(url);
  const header = { typ: "dpop+jwt", alg: "ES256", jwk: { kty, crv, x, y } };
  const claims = { htm: method, htu: origin + pathname, iat: Math.floor(Date.now() / 1000), jti: random(), nonce };
  if (token) claims.ath = await digest(token);
  const signed = [header, claims].map((part) => base64url(bytesOf(JSON.stringify(part)))).join(".");
  const signature = await crypto.subtle.sign({ name: "ECDSA", hash: "SHA-256" }, keys.privateKey, bytesOf(signed));
  return `${signed}.${base64url(signature)}`;
}

/** A request with a proof, and with `token` if there is one. A redirect would void the proof. */
export async function signedRequest(keys, token, url, { method = "GET", headers, ...options } = {}) {
  const send = async (nonce) => {
    const signed = { ...headers, dpop: await proof(keys, method, url, token, nonce) };
    if (token) signed.authorization = `DPoP ${token}`;
    return request(url, { ...options, method, headers: signed, redirect: "error" });
  };
  const response = await send();
  const nonce = response.headers.get("dpop-nonce");
  return nonce && [400, 401].includes(response.status) ? send(nonce) : response;
}
