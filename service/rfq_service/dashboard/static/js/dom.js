// Builds and updates the page. A string is only ever inserted as text.

export const find = (selector) => document.querySelector(selector);

const present = (children) => [children].flat(Infinity).filter((child) => child || child === 0);

/** An element. Attributes that are false or null, and such children, are left out. */
export function element(tag, attributes, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value != null) made.setAttribute(name, value === true ? "" : value);
  }
  made.append(...present(children));
  return made;
}

/** Gives `target` these children. It changes only what differs, so focus and clicks survive. */
export function show(target, ...children) {
  matchChildren(target, element("div", {}, children));
}

function matchChildren(target, wanted) {
  const [olds, news] = [[...target.childNodes], [...wanted.childNodes]];
  olds.slice(news.length).forEach((old) => old.remove());
  news.forEach((fresh, index) => {
    const old = olds[index];
    if (!old) target.append(fresh);
    else if (!old.isEqualNode(fresh)) match(old, fresh);
  });
}

function match(old, fresh) {
  if (!old.tagName || old.tagName !== fresh.tagName) return old.replaceWith(fresh);
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  matchChildren(old, fresh);
}

/** Fills a list from [value, label] pairs, keeping the user's choice if it is still there. */
export function offer(select, choices) {
  const chosen = select.value;
  show(
    select,
    choices.map(([value, label = value]) => element("option", { value }, label)),
  );
  const kept = choices.some(([value]) => value === chosen) ? chosen : (choices[0]?.[0] ?? "");
  if (select.value !== kept) select.value = kept;
}
