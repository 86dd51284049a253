// Parses documents with the library that Community Solid Server reads rules with.
// Run in the server's folder. In: [[url, media type, base64]]. Out: triples, or null, for each.
const { Readable } = require("node:stream");
const parser = require(require.resolve("rdf-parse", { paths: [process.cwd()] })).default;

const node = ({ termType, value }) => ({ BlankNode: "_:", Literal: '"' }[termType] ?? "") + value;

function parse([baseIRI, contentType, content]) {
  return new Promise((resolve) => {
    const triples = [];
    // The parser throws some of its errors outside the stream.
    process.removeAllListeners("uncaughtException").on("uncaughtException", () => resolve(null));
    parser
      .parse(Readable.from([Buffer.from(content, "base64")], { objectMode: false }), {
        contentType,
        baseIRI,
      })
      .on("data", (quad) => triples.push([quad.subject, quad.predicate, quad.object].map(node)))
      .on("error", () => resolve(null))
      .on("end", () => resolve(triples));
  });
}

(async () => {
  const results = [];
  for (const one of JSON.parse(require("node:fs").readFileSync(0))) results.push(await parse(one));
  console.log(JSON.stringify(results));
})();
