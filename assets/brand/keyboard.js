// Keeps the keyboard's focus in an open menu or dialog, where Streamlit does not.
if (!window.runoffKeyboard) {
  window.runoffKeyboard = true;

  // A menu is drawn at the end of the document, so Tab would cross the rest of the page to reach it.
  document.addEventListener("keydown", (event) => {
    const opener = event.target.closest('[data-testid="stPopoverButton"][aria-expanded="true"]');
    const menu = [...document.querySelectorAll('[data-testid="stPopoverBody"]')].at(-1);
    if (event.key === "Tab" && !event.shiftKey && opener && menu) {
      menu.tabIndex = -1;
      menu.focus();
    }
  }, true);

  // A download's button is disabled while its file is made. That drops the focus, and Escape is then lost.
  document.addEventListener("click", (event) => {
    if (event.target.closest('[data-testid="stDownloadButton"] button')) {
      event.target.closest('section[role="dialog"]')?.focus();
    }
  }, true);
}
