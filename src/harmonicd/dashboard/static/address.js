// The page's address holds what it shows, so that any view can be bookmarked and gone back to.

export const inAddress = (key) => new URLSearchParams(location.search).get(key);
export const daemon = inAddress("daemon") ?? "";

/** The query of this page with `changes`, of which null takes a key out. */
export function addressWith(changes) {
  const query = new URLSearchParams(location.search);
  for (const [key, value] of Object.entries(changes)) {
    if (value === null) query.delete(key);
    else query.set(key, value);
  }
  return `?${query}`.replaceAll("%3A", ":");
}

function moveTo(address, replace) {
  history[replace ? "replaceState" : "pushState"](null, "", address);
  dispatchEvent(new PopStateEvent("popstate"));
}

export const go = (changes, replace = false) => moveTo(addressWith(changes), replace);
export const onAddress = (listener) => addEventListener("popstate", listener);

// A link within a view needs no new page.
document.addEventListener("click", (event) => {
  const link = event.target.closest("main a[href^='?']");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  moveTo(link.href, false);
});
