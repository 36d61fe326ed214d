"use strict";
// Everything from the server is set as textContent, never as markup.

const REFRESH_MS = 1000;
const STAGES = ["read", "scale", "write"];
const SCREEN_ASPECT = 16 / 9;
const SHOWN_EVENTS = 3;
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

// The overlay lies on the picture, which is letterboxed in the screen. Its own units are shares.
function showShapes(card, { size, aspect, mask, ignore, motion }) {
  const overlay = card.querySelector(".overlay");
  overlay.hidden = !(size && aspect);
  if (overlay.hidden) return;
  overlay.style.width = `${100 * Math.min(1, aspect / SCREEN_ASPECT)}%`;
  overlay.style.height = `${100 * Math.min(1, SCREEN_ASPECT / aspect)}%`;
  const shares = (shapes) => shapes.map((points) => points.map(([x, y]) => [x / size[0], y / size[1]]));
  const boxes = motion.map(([x0, y0, x1, y1]) => [[x0, y0], [x1, y0], [x1, y1], [x0, y1]]);
  for (const [name, shapes] of Object.entries({ mask: shares(mask), ignore: shares(ignore), motion: boxes })) {
    overlay.querySelector(`.${name}`).replaceChildren(...shapes.map((points) => {
      const polygon = document.createElementNS("http://www.w3.org/2000/svg", "polygon");
      polygon.setAttribute("points", points.join(" "));
      return polygon;
    }));
  }
  overlay.onpointermove = ({ clientX, clientY }) => {
    const { left, top, width, height } = overlay.getBoundingClientRect();
    const place = [((clientX - left) / width) * size[0], ((clientY - top) / height) * size[1]];
    fill(card, { ".pointer": `${place.map(Math.round).join(", ")} of ${size.join("x")}` });
  };
  overlay.onpointerleave = () => fill(card, { ".pointer": "" });
}

function showEvents(list, { event, recent_events, is_dated }) {
  const when = ({ start }) => (is_dated ? new Date(1000 * start).toLocaleString() : `${start.toFixed(1)} s`);
  const line = (each, ...more) => joined(when(each), each.kinds.join(" and "), ...more);
  const lines = recent_events.slice(0, SHOWN_EVENTS).map((each) => line(
    each, `${(each.end - each.start).toFixed(0)} s`, each.files[0], count(each.files.length - 1, "more files")));
  if (event) lines.unshift(line(event, "in progress"));
  while (list.children.length > lines.length) list.lastChild.remove();
  lines.forEach((text, i) => {
    const item = list.children[i] ?? list.appendChild(document.createElement("li"));
    item.classList.toggle("now", Boolean(event) && i === 0);
    if (item.textContent !== text) item.textContent = text;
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
                      count(stream.damaged, "damaged"), count(stream.missed, "missed"), count(stream.events, "events")),
    ".error": stream.cause || (stream.last_error && `Last error: ${stream.last_error}`),
  });
  card.querySelector(".live").href = `live.mjpeg?${new URLSearchParams({ stream: stream.name })}`;
  showShapes(card, stream.shapes);
  showEvents(card.querySelector(".events"), stream);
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
