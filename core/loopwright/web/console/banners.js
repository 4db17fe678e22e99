// The state of each PLC, and what is wrong with a block, the service or our link to it.

import { byId, h, rendering } from "./dom.js";
import { capital, clock } from "./format.js";
import { marker } from "./indicators.js";
import { plant } from "./plant.js";

const MOST_BLOCK_ALARMS = 3; // more would push the loops off the screen

function marked(selector, level, ...children) {
  const mark = marker();
  mark.show(level);
  return h(selector, { "data-level": level }, mark.element, children);
}

const showPlcs = rendering(byId("plcs"), (plcs) =>
  plcs.map(([name, state]) =>
    marked("li", state === "no link" ? "fault" : "normal", h("b", name), state),
  ),
);

const showBanners = rendering(byId("banners"), (banners) =>
  banners.map(([level, text]) => marked("p.banner", level, text)),
);

function blockBanners() {
  const shown = plant.blockAlarms.slice(0, MOST_BLOCK_ALARMS);
  const banners = shown.map(({ name, level, text }) => [level, `Block ${name}: ${text}.`]);
  const more = plant.blockAlarms.length - shown.length;
  const rest = `Further alarms of blocks: ${more}. “loopwright status” lists them.`;
  return more ? [...banners, ["warning", rest]] : banners;
}

/** `silence` says why nothing new has come, or is ""; `heard` is when something last did. */
export function showService(silence, heard) {
  const { plcs = {}, alarms = {}, stalled = [], shadow, role, leader } = plant.service ?? {};
  const links = Object.entries(plcs);
  const stale = silence || (stalled.length ? `Scanning has stopped: ${stalled.join(", ")}.` : "");
  const age = silence && heard ? ` They are from ${clock(heard)}.` : "";
  document.body.classList.toggle("stale", Boolean(stale));
  showPlcs(
    links.map(([name, { up }]) => [name, silence ? "unknown" : up ? "connected" : "no link"]),
  );
  if (stale) return showBanners([["fault", `${stale}${heard ? " Values are STALE." : ""}${age}`]]);
  showBanners([
    ...links
      .filter(([, { up }]) => !up)
      .map(([name, { reason }]) => ["fault", `No link to ${name}: ${reason}`]),
    ...Object.values(alarms).map((text) => ["warning", capital(text)]),
    ...blockBanners(),
    ...(role === "standby"
      ? [["notice", `This service is a standby. The leader is ${leader ?? "unknown"}.`]]
      : []),
    ...(shadow ? [["notice", "Shadow mode: the service computes, and writes nothing."]] : []),
  ]);
}
