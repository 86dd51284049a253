// Starts the page, and switches between its two views.

import { accountCorner, obstacle } from "./account.js";
import { Api } from "./api.js";
import { actions, button, byId, fill, notice } from "./dom.js";
import { explain } from "./net.js";
import { OwnerView } from "./owner.js";
import { SearchView } from "./search.js";
import { Session } from "./session.js";

const tell = (...notices) => fill(byId("notices"), notices);

async function start() {
  const session = new Session();
  const api = await Api.open(session);
  const { node } = api;
  const account = accountCorner(node, session);
  const context = { api, session, signInButton: account.signInButton };
  const views = { search: new SearchView(context), pod: new OwnerView(context) };

  function route() {
    const current = location.hash === "#pod" ? "pod" : "search";
    for (const name of Object.keys(views)) {
      byId(name).hidden = name !== current;
      byId(`to-${name}`).ariaCurrent = name === current ? "page" : null;
    }
    document.title = current === "pod" ? "My pod · overlayd" : "overlayd search";
    account.show();
    views[current].enter();
  }

  session.addEventListener("ended", ({ detail }) => {
    const again = actions(account.signInButton(""));
    tell(detail.expired && notice("warn", "You have been signed out", "Your sign-in ran out. Until you sign in again, only public documents are searched.", again));
    for (const view of Object.values(views)) view.clear();
    route();
  });
  fill(byId("address"), obstacle(node));
  if (!obstacle(node)) {
    await session.resume().catch((error) => tell(notice("bad", "Signing in did not work", explain(error))));
  }
  views.search.listen();
  addEventListener("popstate", route);
  route();
  fill(byId("about"), `Node ${node.name} · overlayd ${node.version} · The servers that take part in a search see its words and your WebID.`);
}

// A page that the Back button brings out of memory would still hold a sign-in that has ended since.
addEventListener("pageshow", (event) => event.persisted && location.reload());
// Until the page has started, Enter must not try to leave it.
byId("ask").addEventListener("submit", (event) => event.preventDefault());
start().catch((error) => {
  tell(notice("bad", "The page could not start", explain(error), actions(button("", "Reload", () => location.reload()))));
});
