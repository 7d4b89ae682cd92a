// Changes a part of the page in place, so that focus, selected text, scrolling and a click survive.

const ITEMS = ["TR", "LI"];

// Nodes of one identity stand for the same thing. An item of a list is known by its first link.
function identityOf(node) {
  const link = ITEMS.includes(node.nodeName) ? node.querySelector("a")?.getAttribute("href") : "";
  return `${node.nodeName} ${node.dataset?.key ?? link ?? ""}`;
}

// Makes the children of `old` like those of `fresh`, which is used up. No node that stays is moved.
export function patchChildren(old, fresh) {
  const wanted = [...fresh.childNodes];
  const toCome = new Map([...Map.groupBy(wanted, identityOf)].map(([identity, own]) => [identity, own.length]));
  let next = old.firstChild;
  const dropNext = () => {
    const gone = next;
    next = next.nextSibling;
    gone.remove();
  };
  for (const node of wanted) {
    const identity = identityOf(node);
    while (next && !toCome.get(identityOf(next))) dropNext();
    toCome.set(identity, toCome.get(identity) - 1);
    if (next && identityOf(next) === identity) {
      patch(next, node);
      next = next.nextSibling;
    } else {
      old.insertBefore(node, next);
    }
  }
  while (next) dropNext();
}

function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType === Node.TEXT_NODE) {
    patchText(old, fresh.data);
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  patchChildren(old, fresh);
}

// Only the letters that differ are replaced, so a selection around them stays.
function patchText(node, text) {
  const shortest = Math.min(node.length, text.length);
  let start = 0;
  while (start < shortest && node.data[start] === text[start]) start += 1;
  let end = 0;
  while (end < shortest - start && node.data.at(-1 - end) === text.at(-1 - end)) end += 1;
  node.replaceData(start, node.length - start - end, text.slice(start, text.length - end));
}
