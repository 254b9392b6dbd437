// Keeps the page as the server draws it. The server has escaped every text in it.
const PERIOD = 500; // milliseconds
const PATIENCE = 5000;
const main = document.querySelector("main");

function show(html) {
  const fresh = document.createElement("main");
  fresh.innerHTML = html;
  const parts = [...fresh.children];
  if (parts.length !== main.children.length) return main.replaceChildren(...parts);
  const scrolled = main.querySelector(".matrix")?.scrollLeft ?? 0;
  parts.forEach((part, k) => {
    // A part that has not changed is left alone, so that text in it can be selected.
    if (!part.isEqualNode(main.children[k])) main.children[k].replaceWith(part);
  });
  main.querySelector(".matrix")?.scrollTo(scrolled, 0);
}

async function refresh() {
  let isLive = false;
  try {
    const response = await fetch("view", { signal: AbortSignal.timeout(PATIENCE) });
    if (response.ok) show(await response.text());
    isLive = response.ok;
  } catch {
    // The server has ended, which the page now says.
  }
  document.getElementById("stopped").hidden = isLive;
  main.classList.toggle("stale", !isLive);
  document.title = `${(isLive ? main : document).querySelector(".status").textContent} · irl watch`;
  setTimeout(refresh, PERIOD);
}

refresh();
