// The address holds the whole view, as in #condition=SMAD4g2&gene=FN1. Controls only change the
// address, and the page follows it, so a link, a reload and Back all show the same.
let address = new URLSearchParams(), lastControl = null;
const followers = [];
const setting = (key) => address.get(key) ?? "";

/** `draw` is given the values of `keys`: at the start, and whenever one of them changes. */
const follow = (keys, draw) => followers.push({ keys, draw });

function notifyFollowers() {
  for (const follower of followers) {
    const values = follower.keys.map(setting), now = JSON.stringify(values);
    if (now === follower.drawn) continue;
    follower.drawn = now;
    follower.draw(...values);
  }
}

function record(method) {
  try {
    history[method]({ visited: true }, "", String(address) ? `#${address}` : location.href.split("#")[0]);
  } catch {
    // A sandboxed frame, as in a notebook, may refuse. The page then works without a history.
  }
}

/** An empty value removes its key. A run of changes by one `control` is one step for Back. */
function go(changes, control = null) {
  const before = String(address);
  for (const [key, value] of Object.entries(changes)) {
    if (value) address.set(key, value);
    else address.delete(key);
  }
  if (String(address) !== before) {
    record(control && control === lastControl ? "replaceState" : "pushState");
    lastControl = control;
  }
  notifyFollowers();
}

function endStep() {
  lastControl = null;
}

/** Takes the eye and the keyboard to the section that the address names. */
function showSection() {
  const section = [...document.querySelectorAll("section[id]")].find(({ id }) => id === setting("at"));
  if (!section) return;
  const heading = section.querySelector("h2");
  heading.tabIndex = -1;
  heading.focus({ preventScroll: true });
  section.scrollIntoView();
}

function readAddress() {
  const text = location.hash.slice(1);
  address = new URLSearchParams(text && !text.includes("=") ? { at: text } : text);
  endStep();
  notifyFollowers();
  // On a return, the browser itself puts the reader back where they were.
  if (history.state?.visited) return;
  showSection();
  record("replaceState");
}

addEventListener("popstate", readAddress);
addEventListener("focusout", ({ target }) => target === lastControl && endStep());
for (const link of document.querySelectorAll("a[href^='#']")) {
  link.addEventListener("click", (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    go({ at: link.hash.slice(1) });
    showSection();
  });
}
