// A page of hits, their excerpts, and the dialog that shows a whole document.

import { actions, bones, button, byId, fill, h, link } from "./dom.js";
import { explain } from "./net.js";
import { marked, passage } from "./snippet.js";
import { readable } from "./words.js";

const NO_TEXT = "This kind of document has no excerpt.";

const segments = (hit) => new URL(hit.url).pathname.slice(1).split("/").map(readable);
const titleOf = (hit) => hit.title || segments(hit).at(-1);

/** A pod is named by its first folder or by its host, so both are shown. */
function place(hit) {
  const [first, ...rest] = segments(hit);
  const path = h("span", {}, h("b", {}, h("bdi", {}, first)), rest.map((name) => [" / ", h("bdi", {}, name)]));
  const server = h("span", {}, `Server ${hit.node}, ${new URL(hit.url).host}`);
  return h("p.place", {}, path, server, h("span", {}, `Score ${hit.score.toFixed(2)}`));
}

/** An excerpt is fetched only when its hit comes near the screen. */
export function hitList(hits, first, documents, find, opened) {
  const waiting = new Map();
  const observer = new IntersectionObserver((entries) => {
    for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
      observer.unobserve(target);
      excerpt(target, waiting.get(target), documents, find);
    }
  }, { rootMargin: "200px" });
  documents.signal.addEventListener("abort", () => observer.disconnect());

  return h("ol.hits", { start: first + 1, role: "list", "aria-label": "Results" }, hits.map((hit, at) => {
    // A tab of its own would not carry the reader's sign-in, so a plain click reads it here.
    const onclick = (event) => {
      opened(hit);
      if (event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      read(hit, documents, find);
    };
    const onauxclick = (event) => event.button === 1 && opened(hit);
    const snippet = h("p.snippet", { dir: "auto" }, bones(2));
    waiting.set(snippet, hit);
    observer.observe(snippet);
    const title = h("h2", {}, link(hit.url, { onclick, onauxclick, dir: "auto" }, marked(titleOf(hit), find)));
    return h("li.hit", {}, h("span.rank", { "aria-hidden": "true" }, first + at + 1), title, place(hit), snippet);
  }));
}

async function excerpt(element, hit, documents, find) {
  const excuse = (why) => fill(element, why).classList.add("quiet");
  try {
    const { text } = await documents.text(hit);
    if (text === null) excuse(NO_TEXT);
    else fill(element, marked(passage(text, hit.title, find), find));
  } catch (error) {
    if (!documents.signal.aborted) excuse(`No excerpt. ${explain(error)}`);
  }
}

async function read(hit, documents, find) {
  const dialog = byId("reading");
  const body = h("div.text", { dir: "auto" }, bones(3));
  const remark = h("span.quiet", { role: "status" });

  async function save() {
    try {
      const href = URL.createObjectURL(await documents.copy(hit));
      h("a", { href, download: segments(hit).at(-1) }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    } catch (error) {
      fill(remark, explain(error));
    }
  }

  fill(dialog,
    h("header", {}, h("h2", { id: "reading-title", dir: "auto" }, titleOf(hit)), button("", "Close", () => dialog.close())),
    place(hit),
    body,
    actions(button("", "Save a copy", save), link(hit.url, { target: "_blank" }, "Open at its pod"), remark),
  ).showModal();
  try {
    const { text, whole } = await documents.text(hit);
    fill(body, text === null ? "This kind of document cannot be shown here. Save a copy to read it." : marked(text.trim(), find));
    if (!whole) fill(remark, "Only the start is shown.");
  } catch (error) {
    if (!documents.signal.aborted) fill(body, explain(error));
  }
}
