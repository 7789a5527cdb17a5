// The only ways in which the page makes elements. Strings become text nodes, and never markup.
type Attributes = Record<string, string | number | false | undefined>;
export type Child = Node | string | false | undefined;

function fill<T extends Element>(element: T, attributes: Attributes | string, children: Child[]): T {
  for (const [name, value] of Object.entries(typeof attributes === 'string' ? { class: attributes } : attributes))
    if (value !== false && value !== undefined) element.setAttribute(name, String(value));
  element.append(...children.filter((child) => child !== false && child !== undefined));
  return element;
}

/** A string in place of the attributes is the class. */
export function html(tag: string, attributes: Attributes | string = {}, ...children: Child[]): HTMLElement {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag: string, attributes: Attributes | string = {}, ...children: Child[]): SVGElement {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

export function byId(id: string): HTMLElement {
  const element = document.getElementById(id);
  if (!element) throw new Error(`The page has no #${id}`);
  return element;
}

/** Makes the children of `parent` like these, in place, so that focus, selections and animations go on. */
export function update(parent: Element, ...children: Child[]): void {
  patch(parent, html('div', {}, ...children));
}

function patch(parent: Element, model: Element): void {
  const wanted = Array.from(model.childNodes);
  wanted.forEach((next, index) => {
    const node = parent.childNodes[index] as ChildNode | undefined;
    if (!node) parent.append(next);
    else if (node.nodeName !== next.nodeName) node.replaceWith(next);
    else if (node instanceof Element && next instanceof Element) {
      for (const name of node.getAttributeNames()) if (!next.hasAttribute(name)) node.removeAttribute(name);
      for (const { name, value } of Array.from(next.attributes))
        if (node.getAttribute(name) !== value) node.setAttribute(name, value);
      patch(node, next);
    } else if (node.nodeValue !== next.nodeValue) node.nodeValue = next.nodeValue;
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
}

/** The `data-` value of that name, on the element that an event is for or the nearest around it. */
export function dataOf(event: Event, name: string): string | undefined {
  return (event.target as Element).closest(`[data-${name}]`)?.getAttribute(`data-${name}`) ?? undefined;
}
