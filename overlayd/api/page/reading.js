// Opening a hit: its text in a dialog, or a PDF in the browser's own viewer.

import { actions, bones, button, byId, fill, h, link } from "./dom.js";
import { isPdf } from "./kinds.js";
import { Problem, explain } from "./net.js";
import { place, segments, titleOf } from "./place.js";
import { marked } from "./snippet.js";

// Long enough for the browser to have taken the bytes.
const SAVING_MS = 60_000;

export function open(hit, documents) {
  if (!isPdf(documents.typeOf(hit))) return read(hit, documents);
  return view(hit, documents).catch((error) => documents.signal.aborted || read(hit, documents, explain(error)));
}

async function view(hit, documents) {
  // Browsers allow a new tab only during the click, and so before the bytes have come.
  const tab = window.open();
  if (!tab) throw new Problem("Your browser blocked the new tab. Allow pop-ups for this page, or save a copy.");
  try {
    tab.opener = null;
    // A new tab is given a copy of this one's storage, sign-in included.
    tab.sessionStorage.clear();
    fill(tab.document.body, "Fetching the PDF from its pod…");
    const address = URL.createObjectURL(await documents.pdf(hit));
    // The viewer needs the address again to reload or save, so it lasts as long as these hits.
    documents.signal.addEventListener("abort", () => URL.revokeObjectURL(address));
    tab.location.replace(address);
  } catch (error) {
    tab.close();
    throw error;
  }
}

async function read(hit, documents, problem) {
  const dialog = byId("reading");
  const body = h("div.text", { dir: "auto" }, bones(3));
  const remark = h("span.quiet", { role: "status" }, problem);
  const complain = (error) => fill(remark, explain(error));

  async function save() {
    const href = URL.createObjectURL(await documents.copy(hit));
    h("a", { href, download: segments(hit).at(-1) }).click();
    setTimeout(() => URL.revokeObjectURL(href), SAVING_MS);
  }

  const choices = actions(button("", "Save a copy", () => save().catch(complain)), link(hit.url, { target: "_blank" }, "Open at its pod"), remark);
  fill(dialog,
    h("header", {}, h("h2", { id: "reading-title", dir: "auto" }, titleOf(hit)), button("", "Close", () => dialog.close())),
    place(hit), body, choices,
  ).showModal();
  try {
    const { items, type, whole } = await documents.text(hit);
    const text = items?.map((item) => item.join("\n")).join("\n\n").trim();
    fill(body, items ? marked(text, documents.finder(hit)) : "This kind of document cannot be shown here. Save a copy to read it.");
    if (isPdf(type)) choices.prepend(button("", "Open the PDF", () => view(hit, documents).catch(complain)));
    if (!whole) fill(remark, "Only the start is shown.");
  } catch (error) {
    if (!documents.signal.aborted) fill(body, explain(error));
  }
}
