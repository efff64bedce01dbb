// Starts the page and polls the controller.

import { Page } from "./page.js";

const POLL_MILLISECONDS = 1000;

if (window.d3) {
  const page = new Page();
  const poll = () => page.refresh().then(() => setTimeout(poll, POLL_MILLISECONDS));
  poll();
} else {
  document.querySelector("#health .headline").textContent = "D3 is missing";
  document.querySelector("#health .detail").textContent =
    "Run pip install XStatic-D3 in the controller's environment, then restart it.";
}
