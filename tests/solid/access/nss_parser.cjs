// Parses documents as Node Solid Server parses rules: with rdflib, and without waiting for it.
// Run in the server's folder. In: [[url, media type, base64]]. Out: triples, or null, for each.
const rdf = require(require.resolve("rdflib", { paths: [process.cwd() + "/node_modules/solid-server"] }));

const node = ({ termType, value }) => ({ BlankNode: "_:", Literal: '"' }[termType] ?? "") + value;

function parse([url, contentType, content]) {
  const graph = rdf.graph();
  try {
    rdf.parse(Buffer.from(content, "base64").toString(), graph, url, contentType);
  } catch {
    return null;
  }
  return graph.statements.map((one) => [one.subject, one.predicate, one.object].map(node));
}

console.log = () => {};
const results = JSON.parse(require("node:fs").readFileSync(0)).map(parse);
process.on("unhandledRejection", () => {}).on("uncaughtException", () => {});
process.stdout.write(JSON.stringify(results), () => process.exit());
