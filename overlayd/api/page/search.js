// The search view: the form, and each state of its answer.

import { Consent } from "./consent.js";
import { Documents } from "./documents.js";
import { actions, blank, bones, button, byId, fill, h, notice } from "./dom.js";
import { hitList } from "./hits.js";
import { CROWD, howFound } from "./how.js";
import { explain } from "./net.js";
import { recall, remember } from "./tab.js";
import { matcher } from "./terms.js";
import { count, duration, number } from "./words.js";

const PAGE_SIZE = 10;
// The most that a node ranks.
const MAX_TOP = 10_000;
// Searches that the Back button can return to.
const MAX_REMEMBERED = 50;
// Failed servers named above the hits. "How this was found" has the rest.
const MAX_NAMED = 8;
const FAILURES = { 400: "That cannot be searched for", 401: "The node did not accept your sign-in", 429: "The node is busy" };
const ROUTES = {
  guided: "Asks only the servers that may have a match.",
  direct: "Asks those servers directly, so no relay sees the words.",
  flood: "Asks every server.",
};

export class SearchView {
  #context;
  #consent;
  #running = new AbortController();
  #shown = null;
  #howOpen = false;

  constructor(context) {
    this.#context = context;
    this.#consent = new Consent(context.api);
  }

  listen() {
    this.#consent.listen(() => this.#shown && this.#submit());
    byId("ask").addEventListener("submit", () => this.#submit());
    for (const id of ["match", "route"]) {
      byId(id).addEventListener("change", () => (this.#shown ? this.#submit() : this.#describeRoute()));
    }
    addEventListener("keydown", (event) => {
      if (event.key !== "/" || event.ctrlKey || event.metaKey || event.target.closest("input, textarea, dialog")) return;
      event.preventDefault();
      byId("query").select();
    });
  }

  enter() {
    const asked = recall("searches")?.find(({ id }) => id === history.state?.search);
    if (asked) return void this.#run(asked);
    // Coming back from the other view, by its link, keeps the results.
    if (this.#shown && location.hash === "#search") return history.replaceState({ search: this.#shown.id }, "");
    this.#idle();
    byId("query").focus();
  }

  clear() {
    this.#consent.clear();
    remember("searches", null);
    byId("query").value = "";
    byId("reading").close();
    fill(byId("reading"));
    this.#idle();
  }

  #idle() {
    this.#running.abort();
    if (this.#shown) byId("query").value = "";
    this.#shown = null;
    this.#describeRoute();
    byId("search").classList.add("idle");
    this.#show("");
  }

  #describeRoute() {
    fill(byId("route-help"), ROUTES[byId("route").value]);
  }

  #submit() {
    const [query, match, route] = ["query", "match", "route"].map((id) => byId(id).value.trim());
    if (query) this.#go({ query, match, route, page: 1 });
    else byId("query").focus();
  }

  /** The history holds only a number, so the words are in no address and go at sign-out. */
  #go(fields) {
    const asked = { ...fields, id: Math.random() };
    remember("searches", [...(recall("searches") ?? []), asked].slice(-MAX_REMEMBERED));
    history.pushState({ search: asked.id }, "");
    fill(byId("notices"));
    this.#run(asked);
  }

  /** For the buttons within an answer, which are about to vanish from under the keyboard. */
  #change(fields) {
    byId("answer").focus({ preventScroll: true });
    scrollTo(0, 0);
    this.#go({ ...this.#shown, ...fields });
  }

  async #run(asked) {
    this.#running.abort();
    const { signal } = (this.#running = new AbortController());
    const { query, match, route, page } = (this.#shown = asked);
    for (const id of ["query", "match", "route"]) byId(id).value = asked[id];
    this.#describeRoute();
    byId("search").classList.remove("idle");
    const waiting = [1, 2, 3].map(() => h("div.hit", {}, h("div", {}, bones(3))));
    this.#show("Searching", h("div.tally", {}, "Searching…"), h("div.found", {}, waiting));
    try {
      const answer = await this.#consent.search({ query, match, route, top: page * PAGE_SIZE, explain: true }, page, signal);
      if (!signal.aborted) this.#present(answer, asked, signal);
    } catch (error) {
      if (signal.aborted) return;
      const [title, message] = [FAILURES[error.status] ?? "The search did not finish", explain(error)];
      const shown = error.status === 400 ? blank(title, message) : notice("bad", title, message, this.#retry());
      this.#show(`${title}. ${message}`, shown);
    }
  }

  #present(answer, asked, signal) {
    const { api, session } = this.#context;
    const { total, nodes, cost, explain: story } = answer;
    // Hits may have gone since the page before was shown.
    const page = Math.max(1, Math.min(asked.page, Math.ceil(answer.hits.length / PAGE_SIZE)));
    const first = (page - 1) * PAGE_SIZE;
    const find = matcher(api.node.analyzer, story.terms);
    const opened = (hit) => this.#consent.report(answer, hit);
    const hits = hitList(answer.hits.slice(first), first, new Documents(session, find, signal), find, opened);
    const found = h("div.found", {}, total ? [hits, this.#pages(page, total)] : this.#nothing(answer, asked));

    const outcome = h("div.outcome", {}, found);
    const toggle = button("plain", "How this was found", () => {
      this.#howOpen = !this.#howOpen;
      showHow();
    });
    const showHow = () => {
      toggle.ariaExpanded = this.#howOpen;
      outcome.querySelector(".how")?.remove();
      outcome.classList.toggle("beside", this.#howOpen && story.visits.length <= CROWD);
      if (this.#howOpen) outcome.prepend(howFound(answer, api.network()));
    };
    const noun = session.webid ? "document" : "public document";
    const headline = total ? `${answer.complete ? "" : "At least "}${count(total, noun)}` : `No ${noun}s`;
    const tally = h("div.tally", {}, h("p", {}, h("b", {}, headline), ` in ${duration(cost.ms)}`), toggle);
    const head = h("div", {}, tally, !answer.complete && this.#partial(nodes.failed));
    const missing = answer.complete ? "" : ` ${count(nodes.failed.length, "server")} did not answer.`;
    this.#show(`${headline} found.${page > 1 ? ` Page ${page}.` : ""}${missing}`, head, outcome);
    showHow();
  }

  #partial(failed) {
    const named = failed.slice(0, MAX_NAMED).map(({ node, reason }) => h("li", {}, h("b", {}, node), `: ${reason}`));
    const more = failed.length > MAX_NAMED && h("li", {}, `and ${number(failed.length - MAX_NAMED)} more`);
    const title = `These results may be incomplete: ${count(failed.length, "server")} ${failed.length > 1 ? "are" : "is"} missing`;
    return notice("warn", title, h("ul", {}, named, more), this.#retry());
  }

  #nothing({ complete, explain: { terms } }, { query, match }) {
    const loosen = match === "all" && terms.length > 1;
    const where = complete ? "" : " on the servers that answered";
    const signedIn = this.#context.session.webid;
    return blank(
      ["Nothing found for “", h("bdi", {}, query.length > 120 ? `${query.slice(0, 120)}…` : query), "”"],
      `No ${signedIn ? "document that you may read" : "public document"}${where} has ${loosen ? "all of these words" : "a match"}. Check the spelling${signedIn ? "" : ", or sign in to search what is shared with you"}.`,
      loosen && button("", "Match any word", () => this.#change({ match: "any", page: 1 })),
    );
  }

  #pages(page, total) {
    const last = Math.ceil(Math.min(total, MAX_TOP) / PAGE_SIZE);
    const to = (label, target) => button("", label, () => this.#change({ page: target }), { disabled: target < 1 || target > last });
    const where = h("span.quiet", {}, `Page ${number(page)} of ${number(last)}`);
    return last > 1 && h("nav.pages", { "aria-label": "Pages" }, to("Previous", page - 1), where, to("Next", page + 1));
  }

  #retry() {
    return actions(button("", "Try again", () => this.#change({})));
  }

  #show(spoken, ...children) {
    fill(byId("spoken"), spoken);
    fill(byId("answer"), children);
  }
}
