"use strict";
for (const button of document.querySelectorAll("[data-command]")) {
  button.onclick = async () => {
    const command = button.dataset.command;
    try {
      await navigator.clipboard.writeText(command);
      button.textContent = "Copied. Run it in the study's folder.";
    } catch {
      prompt("Copy this, and run it in the study's folder:", command); // the browser may forbid the clipboard
    }
  };
}
