// A page of pods. Each opens to its matching documents.

import { actions, bones, button, fill, h } from "./dom.js";
import { explain } from "./net.js";
import { facts, titleOf } from "./place.js";
import { count, number } from "./words.js";

const FIRST = 5;
// Each costs the node a read of the pod. To see more, search for documents with `pod:`.
const MAX_DOCUMENTS = 100;

/** `inside(pod, top)` asks for a pod's documents, and `list(hits, options)` shows them. */
export function podList(pods, { first, scored, inside, list }) {
  return h("ol.hits", { start: first + 1, role: "list", "aria-label": "Pods" }, pods.map((pod, at) => {
    const body = h("div.within", { tabindex: -1 });
    async function load(top) {
      const again = (label, more) => actions(button("", label, () => (body.focus({ preventScroll: true }), load(more))));
      if (!body.firstChild) fill(body, bones(2));
      try {
        const { hits, total, complete, nodes } = await inside(pod, top);
        // The other servers hold none of this pod's documents.
        const failure = !complete && nodes.failed.find(({ node }) => node === pod.node);
        const shown = total > hits.length ? `The first ${number(hits.length)} of ` : "";
        fill(body,
          h("p.quiet", { role: "status" }, failure ? `Its server failed: ${failure.reason}` : shown + count(total, "matching document")),
          list(hits, { heading: "h3" }),
          failure ? again("Try again", top) : shown && top < MAX_DOCUMENTS && again("Show more", Math.min(4 * top, MAX_DOCUMENTS)));
      } catch (error) {
        if (body.isConnected) fill(body, h("p.problem", { role: "alert" }, explain(error)), again("Try again", top));
      }
    }
    const ontoggle = ({ target }) => target.open && !body.firstChild && load(FIRST);
    return h("li.hit.pod", {}, h("span.rank", { "aria-hidden": "true" }, first + at + 1),
      h("details", { ontoggle },
        h("summary", {}, h("h2.unfolds", {}, h("bdi", {}, titleOf({ url: pod.url }))), h("span.place", {}, facts(pod, scored))),
        body));
  }));
}
