"use strict";
// Everything from the server is set as textContent, never as markup.

const REFRESH_MS = 1000;
const STAGES = ["read", "scale", "write"];
const cards = new Map();

const copyOf = (id) => document.getElementById(id).content.firstElementChild.cloneNode(true);
const count = (n, what) => n > 0 && `${n.toLocaleString("en")} ${what}`;
const joined = (...parts) => parts.filter(Boolean).join(" · ");
const picture = ({ size, format }) => size && `${size.join("x")} ${format}`;
const ms = (value) => `${value.toFixed(value < 10 ? 2 : 0)} ms`;
const gigabytes = (bytes) => `${(bytes / 1e9).toLocaleString("en", { maximumSignificantDigits: 3 })} GB`;

function fill(element, texts) {
  for (const [selector, text] of Object.entries(texts)) {
    const target = element.querySelector(selector);
    if (target.textContent !== (text || "")) target.textContent = text || "";
  }
}

// Stacks the stages of the latest frames, the newest on the right. Returns the scale's top.
function plot(svg, frames) {
  const upTo = (times, stage) => times.slice(0, stage + 1).reduce((a, b) => a + b);
  const top = Math.max(0.01, ...frames.map((times) => upTo(times, STAGES.length - 1)));
  STAGES.forEach((name, stage) => {
    const steps = frames.map((times) => `V${(40 - (38 * upTo(times, stage)) / top).toFixed(2)}h1`);
    svg.querySelector(`.${name}`).setAttribute("d", `M${120 - frames.length} 40${steps.join("")}V40z`);
  });
  return top;
}

function showOutput(section, output) {
  const drops = Object.entries(output.dropped).map(([why, n]) => count(n, `dropped (${why})`));
  const latency = output.stages.latency;
  const top = plot(section.querySelector("svg"), output.recent_ms);
  section.querySelector("figure").hidden = !output.frames;
  fill(section, {
    "h3": output.name,
    ".counts": joined(picture(output), count(output.frames, "frames") || "no frames yet", ...drops),
    ".disk": output.disk && `${gigabytes(output.disk.free_bytes)} free of ${gigabytes(output.disk.size_bytes)}`,
    ".error": output.error,
    ".top": `peak ${ms(top)}`,
    ".latency": `latency ${ms(latency.p50_ms)}, p99 ${ms(latency.p99_ms)}`,
  });
}

function showStream(card, stream) {
  card.dataset.state = stream.state;
  fill(card, {
    "h2": stream.name,
    ".state": stream.state,
    ".rate": stream.recent_fps && `${stream.recent_fps.toFixed(1)} fps`,
    ".source": stream.source,
    ".counts": joined(picture(stream), count(stream.frames, "frames"), count(stream.reconnects, "reconnects"),
                      count(stream.damaged, "damaged"), count(stream.missed, "missed")),
    ".error": stream.cause || (stream.last_error && `Last error: ${stream.last_error}`),
  });
  const image = card.querySelector("img");
  if (stream.size && image.complete && image.dataset.frame !== String(stream.frames)) {
    image.dataset.frame = stream.frames;
    image.onload = () => { image.hidden = false; };
    image.src = `thumbnail.jpg?${new URLSearchParams({ stream: stream.name, frame: stream.frames })}`;
  }
  const outputs = card.querySelector(".outputs");
  while (outputs.children.length > stream.outputs.length) outputs.lastChild.remove();
  stream.outputs.forEach((output, i) => showOutput(outputs.children[i] ?? outputs.appendChild(copyOf("output")), output));
}

function show({ streams }) {
  const main = document.querySelector("main");
  for (const [name, card] of cards) {
    if (!streams.some((stream) => stream.name === name)) {
      card.remove();
      cards.delete(name);
    }
  }
  for (const stream of streams) {
    if (!cards.has(stream.name)) cards.set(stream.name, main.appendChild(copyOf("stream")));
    showStream(cards.get(stream.name), stream);
  }
  const running = streams.filter((stream) => stream.state === "running").length;
  fill(document, { "#headline": `${running} of ${streams.length} streams running` });
}

async function refresh() {
  if (!document.hidden) {
    try {
      // Not a relative URL: fetch refuses one on a page whose own address holds a password.
      const address = new URL("status.json", location.origin + location.pathname);
      show(await (await fetch(address, { signal: AbortSignal.timeout(5000) })).json());
      document.body.classList.remove("offline");
    } catch {
      document.body.classList.add("offline");
      fill(document, { "#headline": "The daemon does not answer" });
    }
  }
  setTimeout(refresh, REFRESH_MS);
}

refresh();
