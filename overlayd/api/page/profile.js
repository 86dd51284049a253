// What a WebID's public profile says.

import { Problem, readText, request } from "./net.js";
import { objects, statements } from "./turtle.js";

export async function readProfile(webid) {
  const response = await request(webid, { headers: { accept: "text/turtle" } });
  if (!response.ok) throw new Problem(`There is no public profile at ${webid} (HTTP ${response.status}).`);
  const all = statements(await readText(response), response.url);
  // People often leave off the "#me".
  const subjects = webid.includes("#") ? [webid] : [webid, `${webid}#me`];
  const values = (predicate) => subjects.flatMap((subject) => objects(all, subject, predicate));
  return {
    issuers: values("http://www.w3.org/ns/solid/terms#oidcIssuer"),
    storages: values("http://www.w3.org/ns/pim/space#storage"),
  };
}
