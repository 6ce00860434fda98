/** Every helper here takes strings as text, never as markup, since names come from users' files. */

export function byId<T extends Element = HTMLElement>(id: string): T {
  return document.querySelector(`#${id}`) as T;
}

export function html<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className = "",
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

export function svg<Tag extends keyof SVGElementTagNameMap>(
  tag: Tag,
  ...children: (Node | string)[]
): SVGElementTagNameMap[Tag] {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  element.append(...children);
  return element;
}

export function setAttributes(element: Element, attributes: Record<string, string | number>): void {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
}

/** Leaves unchanged text alone, so that a selection survives and a screen reader stays quiet. */
export function setText(element: Element, text: string): void {
  if (element.textContent !== text) element.textContent = text;
}

/** Replaces an element's children only if their text has changed, for the same reason. */
export function setChildren(element: Element, children: readonly Element[]): void {
  if (element.textContent !== children.map(({ textContent }) => textContent).join(""))
    element.replaceChildren(...children);
}

/** Gives a list its options, as values and texts. Those that stay keep their elements, and the choice stays if it can. */
export function setOptions(list: HTMLSelectElement, options: readonly (readonly [string, string])[]): void {
  const { value } = list;
  list.length = Math.min(list.length, options.length);
  for (const [index, [own, text]] of options.entries()) {
    const option = list.options[index] ?? list.appendChild(new Option());
    option.value = own;
    setText(option, text);
  }
  list.selectedIndex = Math.max(
    0,
    options.findIndex(([own]) => own === value),
  );
}

export function byName(a: string, b: string): number {
  return a.localeCompare(b, "en", { numeric: true });
}

export const SWITCH_TONES = {
  synced: "good",
  updating: "busy",
  reading: "busy",
  disconnected: "warn",
  down: "bad",
} as const;
