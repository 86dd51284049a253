// What this tab remembers across a reload. It goes when the tab closes, or at sign-out.

// Nodes behind one proxy share an origin. The number is the version of what is stored.
const PREFIX = `overlayd 1 ${new URL("../", import.meta.url).pathname} `;

export function recall(name) {
  try {
    return JSON.parse(sessionStorage.getItem(PREFIX + name));
  } catch {
    return null;
  }
}

/** False if the browser refuses to store anything. A value of null forgets. */
export function remember(name, value) {
  try {
    if (value === null) sessionStorage.removeItem(PREFIX + name);
    else sessionStorage.setItem(PREFIX + name, JSON.stringify(value));
    return true;
  } catch {
    return false;
  }
}
