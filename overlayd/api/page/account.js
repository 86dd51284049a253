// The corner that says who is signed in, and the dialog for signing in.

import { HERE } from "./api.js";
import { button, byId, fill, h, link, notice } from "./dom.js";
import { explain } from "./net.js";
import { readProfile } from "./profile.js";
import { shortWebid } from "./words.js";

/** Why nobody can sign in at this address, as a notice, or null. */
export function obstacle(node) {
  if (new URL(node.url).href !== HERE) {
    const there = h("p", {}, "Only public documents can be searched here. To sign in, open ", link(node.url, {}, node.url));
    return notice("warn", "This is not the node’s own address", there);
  }
  if (isSecureContext) return null;
  return notice("warn", "Signing in needs HTTPS", "Only public documents can be searched until this node’s operator sets up TLS.");
}

export function accountCorner(node, session) {
  const dialog = byId("sign-in");
  const [input, problem] = [byId("provider"), byId("sign-in-problem")];
  const [proceed, cancel] = dialog.querySelectorAll("button");

  cancel.addEventListener("click", () => dialog.close());
  dialog.querySelector("form").addEventListener("submit", async (event) => {
    event.preventDefault();
    fill(problem);
    fill(proceed, "Contacting…").disabled = true;
    try {
      await session.signIn(input.value.trim(), HERE);
    } catch (error) {
      fill(problem, explain(error));
      input.focus();
    }
    fill(proceed, "Continue").disabled = false;
  });

  async function open() {
    dialog.showModal();
    // The node has an account where its pods' owners do, so its own provider is the likely one.
    const profile = node.webid && (await readProfile(node.webid).catch(() => null));
    if (input.value) return;
    input.value = profile?.issuers[0] ?? node.solid ?? "";
    input.select();
  }

  const signInButton = (kind) => !obstacle(node) && button(kind, "Sign in", open);

  function show() {
    const { webid } = session;
    if (!webid) return fill(byId("account"), signInButton(""));
    const who = h("span", { title: webid }, h("b.unseen", {}, "Signed in as "), h("bdi", {}, shortWebid(webid)));
    return fill(byId("account"), who, button("", "Sign out", () => session.signOut()));
  }

  return { show, signInButton };
}
