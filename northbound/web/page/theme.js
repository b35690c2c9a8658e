// Light or dark: as the system has it, until the user chooses.

import { byId } from "./dom.js";

const themes = ["auto", "light", "dark"];
const storageKey = "pathpulse-theme";

export function setUpTheme() {
  let theme = "auto";
  const show = () => {
    document.documentElement.dataset.theme = theme;
    byId("theme").textContent = `Theme: ${theme}`;
  };
  byId("theme").addEventListener("click", () => {
    theme = themes[(themes.indexOf(theme) + 1) % themes.length];
    show();
    ifAllowed(() => localStorage.setItem(storageKey, theme));
  });
  ifAllowed(() => (theme = themes.find((name) => name === localStorage.getItem(storageKey)) ?? theme));
  show();
}

/** @param {() => void} useStorage */
function ifAllowed(useStorage) {
  try {
    useStorage();
  } catch {
    // A kiosk may forbid storage. The choice then lasts as long as the page.
  }
}
