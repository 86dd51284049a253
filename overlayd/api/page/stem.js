// The Snowball English stemmer, so that the words marked here are the words that nodes matched.

const pairs = (text) => new Map(text.split(" ").map((pair) => pair.split(":")));
const SPECIAL = pairs(
  "skis:ski skies:sky idly:idl gently:gentl ugly:ugli early:earli only:onli singly:singl " +
  "sky:sky news:news howe:howe atlas:atlas cosmos:cosmos bias:bias andes:andes");
const STEP_2 = pairs(
  "tional:tion enci:ence anci:ance abli:able entli:ent izer:ize ization:ize ational:ate ation:ate " +
  "ator:ate alism:al aliti:al alli:al fulness:ful ousli:ous ousness:ous iveness:ive iviti:ive " +
  "biliti:ble bli:ble ogist:og ogi:og fulli:ful lessli:less li:");
const STEP_3 = pairs("tional:tion ational:ate alize:al icate:ic iciti:ic ical:ic ful: ness: ative:");
const STEP_4 = pairs("al: ance: ence: er: ic: able: ible: ant: ement: ment: ent: ism: ate: iti: ous: ive: ize: ion:");
const MUST_FOLLOW = { ogi: /l$/, li: /[cdeghkmnrt]$/, ion: /[st]$/ };
const PREFIX = /^(gener|commun|arsen|past|univers|later|emerg|organ|inter)/;
const SHORT = /([^aeiouy][aeiouy][^aeiouywxY]|^[aeiouy][^aeiouy]|past)$/;
const VOWEL = /[aeiouy]/;

function regionAfter(word, start) {
  const at = word.slice(start).search(/[aeiouy][^aeiouy]/);
  return at < 0 ? word.length : start + at + 2;
}

function plural(word) {
  if (word.endsWith("sses")) return word.slice(0, -2);
  if (/ie[ds]$/.test(word)) return word.slice(0, word.length > 4 ? -2 : -1);
  return /[^us]s$/.test(word) && VOWEL.test(word.slice(0, -2)) ? word.slice(0, -1) : word;
}

function tense(word, r1) {
  const [, root, suffix] = /^(.*?)(eedly|eed|edly|ed|ingly|ing)$/.exec(word) ?? [];
  if (!suffix || /^(inn|out|cann|herr|earr|even)ing$/.test(word)) return word;
  if (suffix.startsWith("eed")) return root.length >= r1 && !/^(proc|exc|succ)$/.test(root) ? `${root}ee` : word;
  if (/^[^aeiouy]ying$/.test(word)) return `${word[0]}ie`;
  if (!VOWEL.test(root)) return word;
  if (/(at|bl|iz)$/.test(root)) return `${root}e`;
  if (/([bdfgmnprt])\1$/.test(root)) return /^[aeo]..$/.test(root) ? root : root.slice(0, -1);
  return root.length === r1 && SHORT.test(root) ? `${root}e` : root;
}

/** Only the longest suffix is tried. */
function replaceSuffix(word, rules, regionOf) {
  for (let at = 0; at < word.length; at++) {
    const [root, suffix] = [word.slice(0, at), word.slice(at)];
    if (!rules.has(suffix)) continue;
    return at >= regionOf(suffix) && (MUST_FOLLOW[suffix]?.test(root) ?? true) ? root + rules.get(suffix) : word;
  }
  return word;
}

export function stem(original) {
  if (SPECIAL.has(original) || original.length < 3) return SPECIAL.get(original) ?? original;
  let word = original.replace(/(^|[aeiouy])y/g, "$1Y");
  const r1 = PREFIX.exec(word)?.[0].length ?? regionAfter(word, 0);
  const r2 = regionAfter(word, r1);
  word = tense(plural(word), r1).replace(/(?<=.[^aeiouy])[yY]$/, "i");
  word = replaceSuffix(word, STEP_2, () => r1);
  word = replaceSuffix(word, STEP_3, (suffix) => (suffix === "ative" ? r2 : r1));
  word = replaceSuffix(word, STEP_4, () => r2);
  const root = word.slice(0, -1);
  const silentE = word.endsWith("e") && (root.length >= r2 || (root.length >= r1 && !SHORT.test(root)));
  return (silentE || (word.endsWith("ll") && root.length >= r2) ? root : word).replaceAll("Y", "y");
}
