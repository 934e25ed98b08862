// A listing may load nothing but its own object, so it carries the dashboard's colours and mark itself.
export const LOGO =
  '<svg aria-hidden="true" viewBox="0 0 28 28"><rect width="28" height="28" rx="7" fill="#34478f"/><path d="M5 ' +
  '10.5h9.5M20.5 10.5H23M5 17.5h2.5M13.5 17.5H23" stroke="#fff" stroke-width="4"/><path d="M10.5 5v2.5M10.5 ' +
  '13.5V23M17.5 5v9.5M17.5 20.5V23" stroke="#e9c98a" stroke-width="4"/></svg>'

export const LISTING_STYLE = `
:root{color-scheme:light dark;--page:#f6f3ec;--card:#fffefb;--line:#e0d9ca;--ink:#1f2233;--soft:#5f6170;--accent:#34478f}
@media(prefers-color-scheme:dark){
:root{--page:#13151e;--card:#1b1e2a;--line:#2e3345;--ink:#ece9e1;--soft:#a2a5b5;--accent:#9fb0f2}}
body{max-width:68rem;margin:0 auto;padding:0 1rem 3rem;background:var(--page);color:var(--ink);
font:15px/1.5 system-ui,sans-serif;overflow-wrap:anywhere}
header,h1{font-family:Charter,Georgia,serif;font-weight:400;letter-spacing:-.02em}
header{display:flex;align-items:center;gap:.6rem;height:4.25rem;margin-bottom:1.5rem;
border-bottom:1px solid var(--line);font-size:1.5rem}
svg{width:28px;height:28px}
h1{margin:0;font-size:2.25rem;line-height:1.2}
p{margin:.25rem 0 0;color:var(--soft)}
a{color:var(--accent);text-decoration:none}a:hover{text-decoration:underline}
.top{display:flex;flex-wrap:wrap;align-items:center;justify-content:space-between;gap:1rem;margin:.5rem 0 1.5rem}
.button{padding:.6rem 1rem;border-radius:8px;background:var(--accent);color:var(--page);font-weight:500}
table{width:100%;margin-bottom:1.5rem;border:1px solid var(--line);border-radius:12px;border-spacing:0;background:var(--card)}
td,th{padding:.55rem .75rem;text-align:left}td{border-top:1px solid var(--line)}
th,td+td{color:var(--soft);font-size:.8125rem;font-weight:500}td+td,th+th{width:1%;text-align:right;white-space:nowrap}
ul{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(12rem,42vw),1fr));gap:1rem .75rem;margin:0;padding:0;list-style:none}
li a{color:var(--soft);font-size:.8125rem}
img{display:block;width:100%;aspect-ratio:1;margin-bottom:.25rem;border-radius:10px;background:var(--line);object-fit:cover}
nav{display:flex;justify-content:center;gap:1.5rem;margin-top:2rem;color:var(--soft)}`
