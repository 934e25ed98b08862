// Views build fresh elements, and `patch` moves the differences into the page. Text is only ever text.
export type Child = Node | string | false | null | undefined | readonly Child[]
export type Attributes = Record<string, string | number | boolean | undefined | ((event: Event) => void)>

const HANDLERS = ['onclick', 'oninput', 'onsubmit'] as const

function nodesOf(children: readonly Child[]): Node[] {
  return children.flatMap(child => {
    if (typeof child === 'string') return [document.createTextNode(child)]
    if (child instanceof Node) return [child]
    return child ? nodesOf(child) : []
  })
}

function fill<T extends Element>(element: T, attributes: Attributes, children: readonly Child[]): T {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') Reflect.set(element, name, value)
    else if (typeof value === 'boolean' && !name.startsWith('aria-')) element.toggleAttribute(name, value)
    else if (value !== undefined) element.setAttribute(name, String(value))
  }
  element.append(...nodesOf(children))
  return element
}

/** Give `data-key` to an element whose siblings come and go, so that it keeps its identity and its focus. */
export function h(tag: keyof HTMLElementTagNameMap, attributes: Attributes = {}, ...children: Child[]): HTMLElement {
  return fill(document.createElement(tag), attributes, children)
}

export function svg(tag: keyof SVGElementTagNameMap, attributes: Attributes = {}, ...children: Child[]): SVGElement {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children)
}

export function byId<T extends HTMLElement>(id: string): T {
  const element = document.getElementById(id)
  if (element === null) throw new Error(`The page has no #${id}.`)
  return element as T
}

function keyOf(node: Node): string {
  return node instanceof Element
    ? `${node.nodeName} ${node.getAttribute('data-key') ?? node.classList[0] ?? ''}`
    : node.nodeName
}

function update(old: Node, fresh: Node): void {
  if (!(old instanceof Element && fresh instanceof Element)) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue
    return
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name)
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value)
  for (const name of HANDLERS) Reflect.set(old, name, Reflect.get(fresh, name))
  updateChildren(old, [...fresh.childNodes])
}

function updateChildren(parent: Element, fresh: readonly Node[]): void {
  const spare = new Map<string, ChildNode[]>()
  for (const node of parent.childNodes) spare.set(keyOf(node), [...(spare.get(keyOf(node)) ?? []), node])
  const wanted = fresh.map(node => {
    const old = spare.get(keyOf(node))?.shift()
    if (old !== undefined) update(old, node)
    return old ?? node
  })
  for (const node of [...spare.values()].flat()) node.remove()
  for (const [i, node] of wanted.entries())
    if (parent.childNodes[i] !== node) parent.insertBefore(node, parent.childNodes[i] ?? null)
}

/** Focus stays where it is. If its element goes, it falls back to the heading of the section that it was in. */
export function patch(parent: Element, ...children: Child[]): void {
  const focused = document.activeElement
  const section = focused?.closest('section')
  updateChildren(parent, nodesOf(children))
  if (!(focused instanceof HTMLElement) || focused === document.activeElement) return
  const target = focused.isConnected
    ? focused
    : (section?.isConnected === true ? section : document).querySelector<HTMLElement>('h1, h2, h3')
  target?.focus({ preventScroll: true })
}
