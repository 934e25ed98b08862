import { h, svg, type Attributes, type Child } from './dom.ts'
import { printable } from './text.ts'

const ICONS = {
  good: 'M3.5 8.5l3 3 6-7',
  warn: 'M8 2l6.5 11.5h-13zM8 6.5v3M8 11.5v.01',
  bad: 'M5.5 2h5L14 5.5v5L10.5 14h-5L2 10.5v-5zM6 6l4 4M10 6l-4 4',
  quiet: 'M8 6.5a1.5 1.5 0 100 3 1.5 1.5 0 000-3',
  close: 'M4 4l8 8M12 4l-8 8',
  chevron: 'M6 4l4 4-4 4',
  folder: 'M2 4.5v8h12v-7H7.5L6 3.5H2z',
  file: 'M4 2h5l3 3v9H4zM9 2v3h3',
  history: 'M8 2a6 6 0 100 12A6 6 0 008 2M8 5v3l2 1.5',
  share: 'M9.5 3l4 3.5-4 3.5M13 6.5H8a5 5 0 00-5 5V13',
  download: 'M8 2.5v8M4.5 7.5L8 11l3.5-3.5M3 13.5h10',
  upload: 'M8 11V3M4.5 6L8 2.5 11.5 6M3 13.5h10'
}

export function icon(name: keyof typeof ICONS): SVGElement {
  return svg(
    'svg',
    { class: `icon ${name}`, viewBox: '0 0 16 16', 'aria-hidden': true },
    svg('path', { d: ICONS[name] })
  )
}

/** An `inactive` button does nothing, but unlike a disabled one it keeps the focus. */
export function button(
  label: Child,
  action: () => unknown,
  { inactive = false, ...attributes }: Attributes = {}
): HTMLElement {
  return h(
    'button',
    {
      type: 'button',
      'aria-disabled': inactive === true || undefined,
      onclick: () => {
        if (inactive !== true) void action()
      },
      ...attributes
    },
    label
  )
}

/** A message from the peer, with its `commands` set as code. */
export function prose(text: string): Child {
  return printable(text.replaceAll('\n', ' '))
    .split(/`([^`]+)`/)
    .map((part, i) => (i % 2 === 1 ? h('code', {}, part) : part))
}

export function section(name: string, title: string, aside: Child, ...body: Child[]): HTMLElement {
  return h(
    'section',
    { class: name, 'aria-labelledby': `${name}-title` },
    h('div', { class: 'heading' }, h('h2', { id: `${name}-title`, tabindex: -1 }, title), aside),
    body
  )
}
