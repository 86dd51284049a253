// Keys that cannot be exported can be kept only in IndexedDB.

// A closed tab takes its tokens with it, and leaves a useless key, which goes after this long.
const MAX_AGE_MS = 14 * 24 * 3600 * 1000;

const settled = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = request.oncomplete = () => resolve(request.result);
    request.onerror = request.onabort = () => reject(request.error);
  });

async function withStore(work) {
  const opening = indexedDB.open("overlayd", 1);
  opening.onupgradeneeded = () => opening.result.createObjectStore("keys");
  const database = await settled(opening);
  try {
    const transaction = database.transaction("keys", "readwrite");
    const request = work(transaction.objectStore("keys"));
    await settled(transaction);
    return request.result;
  } finally {
    database.close();
  }
}

/** Returns the id, which starts with the time so that old keys are one range. */
export const saveKeys = (keys) =>
  withStore((store) => {
    store.delete(IDBKeyRange.upperBound([Date.now() - MAX_AGE_MS]));
    return store.put(keys, [Date.now(), crypto.randomUUID()]);
  });

export const loadKeys = (id) => withStore((store) => store.get(id));

export const deleteKeys = (id) => withStore((store) => store.delete(id));
