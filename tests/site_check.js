// Run in a page by site_check.py. Returns what is wrong with the page at the present width.
const [boxesMustFit, formulasMustFit] = arguments;
const faults = [];
const all = (selector) => [...document.querySelectorAll(selector)];
const excess = (box) => box.scrollWidth - box.clientWidth;
const start = (text) => `"${text.trim().replace(/\s+/g, " ").slice(0, 60)}"`;
const sourceOf = (formula) =>
  window.MathJax?.startup?.document?.getMathItemsWithin(formula)[0]?.math ?? formula.textContent;

// On a phone, the theme lets the column of text scroll in place of the window.
const framed = all("iframe[srcdoc]").map((frame) => frame.contentDocument.documentElement);
for (const box of [document.documentElement, ...all(".content"), ...framed]) {
  if (excess(box) > 0) faults.push(`the page scrolls sideways by ${excess(box)} px`);
}

for (const box of boxesMustFit ? all(".table-wrapper") : []) {
  if (excess(box) > 1) faults.push(`a table is ${excess(box)} px too wide: ${start(box.textContent)}`);
}

for (const formula of all(".math")) {
  const drawn = formula.querySelector("mjx-math");
  // MathJax draws a command that it does not know in red.
  if (!drawn || drawn.querySelector('mjx-merror, mjx-mtext[style*="color: red"]')) {
    faults.push(`a formula is not rendered: ${start(sourceOf(formula))}`);
    continue;
  }
  let box = formula;
  while (box.parentElement && getComputedStyle(box).overflowX === "visible") box = box.parentElement;
  const [inner, outer] = [drawn.getBoundingClientRect(), box.getBoundingClientRect()];
  const canScroll = box.matches(".math, .math-wrapper, .table-wrapper") && getComputedStyle(box).overflowX === "auto";
  const hidden = Math.max(outer.left - inner.left, canScroll && !formulasMustFit ? 0 : inner.right - outer.right);
  if (hidden > 1) faults.push(`a formula is cut off by ${Math.round(hidden)} px: ${start(sourceOf(formula))}`);
}

// TeX that was never taken for a formula stays in the prose.
const prose = document.querySelector("article")?.cloneNode(true);
prose?.querySelectorAll(".math, pre, code, script, style, iframe").forEach((part) => part.remove());
for (const [tex] of prose?.textContent.matchAll(/\$\$.*|\$[^$\n]*[\\_^][^$\n]*\$|\\[a-zA-Z]+\{.*/g) ?? []) {
  faults.push(`a formula is not rendered: ${start(tex)}`);
}

for (const image of document.images) {
  if (!image.naturalWidth) faults.push(`an image is broken: ${image.getAttribute("src")}`);
}
return faults;
