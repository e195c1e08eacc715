"use strict";
// Opens each page in a frame of each width, and posts what a reader could not read there.
const SMALLEST_PX = { screen: 11, print: 10 };

function emulatePrint(page) {
  for (const rule of [...page.styleSheets].flatMap((sheet) => [...sheet.cssRules])) {
    if (rule.media) rule.media.mediaText = rule.media.mediaText === "print" ? "all" : "not all";
  }
}

function* texts(page) {
  const walker = page.createTreeWalker(page.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const node = walker.currentNode, range = page.createRange();
    if (!node.data.trim() || node.parentElement.closest("script, title, noscript, option")) continue;
    range.selectNodeContents(node);
    const boxes = [...range.getClientRects()].filter((box) => box.width && box.height);
    yield { words: node.data.trim().slice(0, 40), element: node.parentElement, boxes };
  }
}

function overlap(a, b) {
  const across = Math.min(a.right, b.right) - Math.max(a.left, b.left);
  return across > 1 && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > a.height / 2;
}

function* faults(page, medium) {
  const view = page.defaultView, shown = [];
  for (const { words, element, boxes } of texts(page)) {
    if (!boxes.length) {
      if (medium === "print" && element.closest("li, td") && !element.closest(".days, button")) yield `not printed: ${words}`;
      continue;
    }
    const scale = element.getScreenCTM ? Math.hypot(element.getScreenCTM().c, element.getScreenCTM().d) : 1;
    const size = parseFloat(view.getComputedStyle(element).fontSize) * scale;
    if (size < SMALLEST_PX[medium]) yield `${size.toFixed(1)} px high: ${words}`;
    const room = (element.closest(".card") ?? page.documentElement).getBoundingClientRect();
    const right = Math.min(room.right, page.documentElement.clientWidth);
    if (boxes.some((box) => box.left < room.left - 1 || box.right > right + 1)) yield `cut off: ${words}`;
    const under = shown.slice(-60).find((other) => other.boxes.some((a) => boxes.some((b) => overlap(a, b))));
    if (under) yield `${words} lies on ${under.words}`;
    shown.push({ words, boxes });
  }
}

// Where the waveform's view is after each key.
function pressKeys(page, keys) {
  return keys.map((key) => {
    page.dispatchEvent(new page.defaultView.KeyboardEvent("keydown", { key }));
    return [+page.getElementById("rows").dataset.from, +page.getElementById("rows").dataset.to];
  });
}

async function copyCommand(page) {
  let copied = null;
  Object.defineProperty(page.defaultView.navigator, "clipboard", { value: { writeText: (text) => (copied = text) } });
  await page.querySelector("[data-command]").onclick();
  return copied;
}

async function audit({ pages, widths, keys }) {
  const found = { faults: {}, copied: [], views: [], traces: 0 };
  for (const address of pages) {
    for (const [name, [width, medium]] of Object.entries(widths)) {
      const frame = Object.assign(document.createElement("iframe"), { src: address, width, height: 900 });
      await new Promise((loaded) => (document.body.appendChild(frame).onload = loaded));
      const page = frame.contentDocument;
      if (medium === "print") emulatePrint(page);
      found.faults[`${address} ${name}`] = [...new Set(faults(page, medium))].slice(0, 8);
      if (name === "laptop" && page.getElementById("rows")) {
        found.traces = page.querySelectorAll(".trace").length;
        found.views = pressKeys(page, keys);
      }
      if (name === "laptop" && page.querySelector("[data-command]")) found.copied.push(await copyCommand(page));
      frame.remove();
    }
  }
  return found;
}

fetch("task.json")
  .then((answer) => answer.json())
  .then(audit)
  .catch((error) => ({ error: `${error} ${error.stack}` }))
  .then((found) => fetch("found", { method: "POST", body: JSON.stringify(found) }));
