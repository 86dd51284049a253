// Solid-OIDC's authorization code flow, with dynamic registration and PKCE.

import { digest, random, signedRequest } from "./dpop.js";
import { Problem, isSecure, readJson, request } from "./net.js";
import { readProfile } from "./profile.js";

const SCOPE = "openid webid offline_access";
// For a provider that does not say how long its tokens last.
const DEFAULT_SECONDS = 300;
// Nodes refuse a token after a day, however long its provider says that it lasts.
const MAX_SECONDS = 86400;

const sameIssuer = (one, other) => String(one).replace(/\/$/, "") === String(other).replace(/\/$/, "");
const reason = (reply) => String(reply?.error_description ?? reply?.error ?? "it gave no reason").slice(0, 300);

async function discover(issuer) {
  const response = await request(`${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`);
  const provider = response.ok && (await readJson(response));
  if (!provider?.issuer) return null;
  if (!sameIssuer(provider.issuer, issuer)) {
    // Node Solid Server gives its configuration on each pod's subdomain too.
    const own = URL.parse(provider.issuer);
    if (own?.pathname === "/" && new URL(issuer).host.endsWith(`.${own.host}`)) return discover(own.origin);
    throw new Problem(`The provider at ${issuer} calls itself ${provider.issuer}. If you trust that address, use it.`);
  }
  if (![provider.authorization_endpoint, provider.token_endpoint].every(isSecure)) {
    throw new Problem(`The provider at ${issuer} does not offer sign-in over HTTPS.`);
  }
  return provider;
}

async function providerOf(typed) {
  const scheme = /^[a-z][a-z0-9+.-]*:(?!\d)/i.test(typed) ? "" : isSecure(`http://${typed}`) ? "http://" : "https://";
  const address = URL.parse(scheme + typed)?.href;
  if (!address?.startsWith("http")) throw new Problem("That is not a web address. Give one such as https://pods.example/.");
  let provider = !address.includes("#") && (await discover(address));
  if (!provider) {
    const [issuer] = (await readProfile(address)).issuers;
    provider = issuer && (await discover(issuer));
  }
  if (!provider) throw new Problem(`${address} is neither a Solid provider nor a WebID that names one.`);
  return provider;
}

async function register(provider, redirect) {
  if (!provider.registration_endpoint) throw new Problem(`${provider.issuer} does not let new apps register.`);
  const renews = provider.grant_types_supported?.includes("refresh_token");
  const response = await request(provider.registration_endpoint, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({
      client_name: "overlayd search",
      redirect_uris: [redirect],
      grant_types: renews ? ["authorization_code", "refresh_token"] : ["authorization_code"],
      response_types: ["code"],
      token_endpoint_auth_method: "none",
    }),
  });
  const reply = await readJson(response);
  if (!response.ok || !reply?.client_id) throw new Problem(`The provider would not register this page: ${reason(reply)}`);
  return {
    id: reply.client_id,
    secret: reply.client_secret,
    issuer: provider.issuer,
    tokenUrl: provider.token_endpoint,
    revocationUrl: provider.revocation_endpoint,
    namesItself: provider.authorization_response_iss_parameter_supported === true,
  };
}

/** Where to send the person, and what to keep until they are back. */
export async function begin(typed, redirect) {
  const provider = await providerOf(typed);
  const client = await register(provider, redirect);
  const attempt = { client, redirect, state: random(), nonce: random(), verifier: random() };
  const url = new URL(provider.authorization_endpoint);
  const fields = {
    response_type: "code",
    client_id: client.id,
    redirect_uri: redirect,
    scope: SCOPE,
    prompt: "consent",
    state: attempt.state,
    nonce: attempt.nonce,
    code_challenge: await digest(attempt.verifier),
    code_challenge_method: "S256",
  };
  for (const [name, value] of Object.entries(fields)) url.searchParams.set(name, value);
  return { url: url.href, attempt };
}

/** Turn the provider's answer into a WebID and tokens that are bound to `keys`. */
export async function finish(attempt, answer, keys) {
  if (!attempt || answer.get("state") !== attempt.state) {
    throw new Problem("That sign-in was not started in this tab, so it was ignored.");
  }
  const { client } = attempt;
  if ((answer.has("iss") || client.namesItself) && answer.get("iss") !== client.issuer) {
    throw new Problem("The answer came from another provider than the one you chose, so it was ignored.");
  }
  if (answer.get("error") === "access_denied") throw new Problem("The sign-in was cancelled.");
  if (answer.has("error")) throw new Problem(`The provider refused: ${reason(Object.fromEntries(answer))}`);
  const { identity, ...tokens } = await grant(client, keys, {
    grant_type: "authorization_code",
    code: answer.get("code"),
    redirect_uri: attempt.redirect,
    code_verifier: attempt.verifier,
  });
  // It came straight from the provider, so its signature adds nothing. Nodes check the access token's.
  const claims = claimsOf(identity);
  // Node Solid Server leaves out the nonce. The client id is this attempt's alone, and serves too.
  const nonce = claims.nonce ?? attempt.nonce;
  if (claims.iss !== client.issuer || nonce !== attempt.nonce || ![claims.aud].flat().includes(client.id)) {
    throw new Problem("The provider’s answer was not meant for this sign-in, so it was ignored.");
  }
  const webid = claims.webid ?? claims.sub;
  if (!/^https?:\/\//.test(webid)) throw new Problem("The provider gave no WebID. Use a Solid provider.");
  return { webid, client, tokens };
}

export async function renew(client, keys, refresh) {
  const { access, expires, refresh: next } = await grant(client, keys, { grant_type: "refresh_token", refresh_token: refresh });
  return { access, expires, refresh: next ?? refresh };
}

export async function revoke(client, refresh) {
  if (client.revocationUrl && refresh) await request(client.revocationUrl, form(client, { token: refresh }));
}

function form(client, fields) {
  const pair = [client.id, client.secret].map(encodeURIComponent).join(":");
  const headers = client.secret ? { authorization: `Basic ${btoa(pair)}` } : {};
  return { method: "POST", headers, body: new URLSearchParams({ ...fields, client_id: client.id }) };
}

async function grant(client, keys, fields) {
  const response = await signedRequest(keys, null, client.tokenUrl, form(client, fields));
  const reply = await readJson(response);
  if (!response.ok || !reply?.access_token) throw new Problem(`The provider refused: ${reason(reply)}`, response.status);
  // Node Solid Server binds its tokens, but labels them Bearer.
  if (!/^dpop$/i.test(reply.token_type) && !claimsOf(reply.access_token).cnf?.jkt) {
    throw new Problem("The provider does not bind tokens to a key (DPoP), which nodes require.");
  }
  const expires = Date.now() + 1000 * Math.min(Number(reply.expires_in) || DEFAULT_SECONDS, MAX_SECONDS);
  return { access: reply.access_token, refresh: reply.refresh_token, identity: reply.id_token, expires };
}

function claimsOf(token) {
  try {
    const binary = atob(token.split(".")[1].replaceAll("-", "+").replaceAll("_", "/"));
    return JSON.parse(new TextDecoder().decode(Uint8Array.from(binary, (byte) => byte.charCodeAt(0)))) ?? {};
  } catch {
    return {};
  }
}
