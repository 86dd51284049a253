// Who is signed in to this tab. It fires "ended" when that stops, by choice or not.

import { newKeys, signedRequest } from "./dpop.js";
import { deleteKeys, loadKeys, saveKeys } from "./keystore.js";
import { Problem, request } from "./net.js";
import * as oidc from "./oidc.js";
import { recall, remember } from "./tab.js";

// A token must outlast the search that carries it from node to node.
const MARGIN_MS = 30_000;
const NO_STORAGE = "Signing in needs this site to be allowed to store data. Change that in your browser’s settings.";

export class Session extends EventTarget {
  #saved = null;
  #keys = null;
  #renewal = null;

  get webid() {
    return this.#saved?.webid ?? null;
  }

  /** Leaves the page. */
  async signIn(typed, redirect) {
    const { url, attempt } = await oidc.begin(typed, redirect);
    if (!remember("attempt", { ...attempt, hash: location.hash, entry: history.state })) throw new Problem(NO_STORAGE);
    location.assign(url);
  }

  /** Take up the sign-in that the provider has just answered, or the one from before a reload. */
  async resume() {
    const answer = new URLSearchParams(location.search);
    this.#saved = recall("session");
    this.#keys = this.#saved && (await loadKeys(this.#saved.keyId).catch(() => null));
    if (this.#saved && (!this.#keys || (this.#stale && !this.#saved.tokens.refresh))) this.#end(true);
    if (!answer.has("state")) return;

    const attempt = recall("attempt");
    remember("attempt", null);
    history.replaceState(attempt?.entry, "", location.pathname + (attempt?.hash ?? ""));
    const keys = await newKeys();
    const proven = await oidc.finish(attempt, answer, keys);
    const keyId = await saveKeys(keys).catch(() => Promise.reject(new Problem(NO_STORAGE)));
    [this.#saved, this.#keys] = [{ ...proven, keyId }, keys];
    remember("session", this.#saved);
  }

  signOut() {
    const { client, tokens } = this.#saved;
    this.#end(false);
    // With the key gone the tokens are useless, whether or not the provider hears of it.
    oidc.revoke(client, tokens.refresh).catch(() => {});
  }

  /** As the reader, if there is one. A sign-in that has run out fails, and never turns anonymous. */
  async fetch(url, options) {
    if (!this.#saved) return request(url, options);
    if (this.#stale) await (this.#renewal ??= this.#renew().finally(() => (this.#renewal = null)));
    if (!this.#saved) throw new Problem("You are signed out. Sign in again.");
    return signedRequest(this.#keys, this.#saved.tokens.access, url, options);
  }

  get #stale() {
    return Date.now() > this.#saved.tokens.expires - MARGIN_MS;
  }

  async #renew() {
    const saved = this.#saved;
    if (!saved.tokens.refresh) return this.#end(true);
    try {
      saved.tokens = await oidc.renew(saved.client, this.#keys, saved.tokens.refresh);
      if (this.#saved === saved) remember("session", saved);
    } catch (error) {
      // A provider that is merely out of reach may renew later.
      if (![400, 401].includes(error.status)) throw error;
      if (this.#saved === saved) this.#end(true);
    }
  }

  #end(expired) {
    deleteKeys(this.#saved.keyId).catch(() => {});
    remember("session", null);
    this.#saved = this.#keys = null;
    this.dispatchEvent(new CustomEvent("ended", { detail: { expired } }));
  }
}
