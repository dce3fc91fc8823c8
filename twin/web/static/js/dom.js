// Views build fresh elements and `patch` carries the differences over, so that focus, typing and
// hovering survive each update. Text only ever becomes a text node, never markup.

const SVG = "http://www.w3.org/2000/svg";
const NUMBER_AND_UNIT =
  /(?<![\p{L}\d])\d+ (?:%|°C|[mk]?g(?: [NP])?|[µm]?m|Nm|m[lL]|min|minutes?|h|hours?|days?|s|FNU|ppm|kPa)(?!\p{L})/gu;

/** No line ends between a number and its unit, whoever wrote the sentence. */
const unbroken = (text) =>
  String(text).replace(NUMBER_AND_UNIT, (amount) => amount.replaceAll(" ", "\u00a0"));

/** An HTML element: h("p.note", {title: "…"}, "text", child). The attributes are optional. */
export const h = (selector, ...rest) => build((tag) => document.createElement(tag), selector, rest);

/** The same for SVG. */
export const s = (selector, ...rest) =>
  build((tag) => document.createElementNS(SVG, tag), selector, rest);

function build(create, selector, rest) {
  const [tag, ...classes] = selector.split(".");
  const element = create(tag || "div");
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  element.props = {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on") || name === "spec" || name === "value") element.props[name] = value;
    else if (name === "class") classes.push(value || "");
    else if (name === "style")
      Object.entries(value).forEach((e) => element.style.setProperty(...e));
    else if (value != null && value !== false)
      element.setAttribute(name, value === true ? "" : value);
  }
  if (classes.join("")) element.setAttribute("class", classes.join(" ").trim());
  element.append(...nodes(rest));
  return Object.assign(element, element.props);
}

// An absent child keeps its place, so that its siblings are not rebuilt when it appears.
const nodes = (children) =>
  children.flat(Infinity).map((child) => {
    if (child instanceof Node) return child;
    return child == null || child === false ? new Comment() : new Text(unbroken(child));
  });

/** Make `parent`'s children equal to these. */
export function patch(parent, ...children) {
  const wanted = nodes(children);
  wanted.forEach((next, index) => {
    const present = parent.childNodes[index];
    if (!present) parent.append(next);
    else if (!alike(present, next)) present.replaceWith(next);
    else if (present instanceof Element) update(present, next);
    else if (present.data !== next.data) present.data = next.data;
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

const alike = (a, b) => a.nodeName === b.nodeName && a.dataset?.key === b.dataset?.key;

function update(element, next) {
  for (const name of element.getAttributeNames()) {
    if (!next.hasAttribute(name)) element.removeAttribute(name);
  }
  for (const { name, value } of next.attributes) {
    if (element.getAttribute(name) === value) continue;
    if (name === "style")
      element.style.cssText = value; // the security policy bars the attribute
    else element.setAttribute(name, value);
  }
  if (!next.props.spec) patch(element, [...next.childNodes]); // a chart fills itself
  for (const name of Object.keys(element.props)) if (!(name in next.props)) element[name] = null;
  for (const [name, value] of Object.entries(next.props)) {
    const moved = value !== element.props.value && value !== element.value; // typing is left alone
    if (name !== "value" || moved) element[name] = value;
  }
  element.props = next.props;
}
