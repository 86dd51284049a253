// Finds the issuers in profiles with the parser that Community Solid Server's verifier uses.
// Run in the server's folder, given the profiles' URL. In: [hex]. Out: the issuers of each.
const verifier = require.resolve("@solid/access-token-verifier", { paths: [process.cwd()] });
const { Parser, Store } = require(require.resolve("n3", { paths: [verifier] }));
const baseIRI = process.argv[2];

function issuers(hex) {
  try {
    const store = new Store(new Parser({ baseIRI }).parse(Buffer.from(hex, "hex").toString()));
    const found = store.getObjects(`${baseIRI}#me`, "http://www.w3.org/ns/solid/terms#oidcIssuer", "");
    return found.map((term) => term.value);
  } catch {
    return [];
  }
}

console.log(JSON.stringify(JSON.parse(require("node:fs").readFileSync(0)).map(issuers)));
