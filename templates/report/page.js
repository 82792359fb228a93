"use strict";
// Draws each figure's chosen view. Text from the data only ever goes into textContent.
(() => {
  const plots = JSON.parse(document.getElementById("plots").textContent);
  const touch = matchMedia("(pointer: coarse)").matches;
  const config = {
    displaylogo: false,
    displayModeBar: touch ? false : "hover",
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
    showTips: false,
  };
  const dashes = { solid: "none", dash: "8 4", dot: "2 3", dashdot: "8 3 2 3" };

  function element(tag, parent, attributes = {}, space = "http://www.w3.org/1999/xhtml") {
    const made = parent.appendChild(document.createElementNS(space, tag));
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    return made;
  }

  function swatch(parent, mark) {
    const space = "http://www.w3.org/2000/svg";
    const svg = element("svg", parent, { width: 30, height: 14 }, space);
    if (mark.marker) {
      element("circle", svg, { cx: 15, cy: 7, r: 4, fill: mark.marker.color }, space);
      return;
    }
    const { color = "none", width, dash = "solid" } = mark.line;
    const d = mark.fillcolor ? "M1 1H29V13H1Z" : "M0 7H30";
    const fill = mark.fillcolor || "none";
    const stroke = { stroke: color, "stroke-width": width, "stroke-dasharray": dashes[dash] };
    element("path", svg, { d, fill, ...stroke }, space);
  }

  function layoutOf(panel, plot, hidden) {
    const axis = (given) => ({
      ...structuredClone(given),
      title: { ...given.title, standoff: 6 },
      gridcolor: "#e9ecef",
      linecolor: "#8c959f",
      showline: true,
      zeroline: false,
      automargin: true,
      exponentformat: "e",
    });
    const printing = document.documentElement.classList.contains("printing");
    return {
      xaxis: axis(panel.layout.xaxis),
      yaxis: axis(panel.layout.yaxis),
      shapes: structuredClone(panel.layout.shapes.filter((shape) => !hidden.has(shape.name))),
      width: plot.clientWidth,
      height: plot.clientHeight,
      margin: { l: printing ? 46 : 58, r: 10, t: 6, b: printing ? 34 : 42 },
      font: { family: getComputedStyle(plot).fontFamily, size: printing ? 9 : 11, color: "#1b1f24" },
      showlegend: false,
      hoverlabel: { namelength: -1 },
      dragmode: touch ? false : "zoom", // a finger must still scroll the page
    };
  }

  function setUp(figure) {
    const { traces, views } = plots[figure.dataset.key];
    const selects = [...figure.querySelectorAll("select")];
    const [key, grid] = [figure.querySelector(".key"), figure.querySelector(".panels")];
    const hidden = new Set();
    const chosen = () => views[selects.map((select) => select.selectedIndex).join(",")];

    function draw() {
      const panels = chosen();
      while (grid.children.length > panels.length) {
        Plotly.purge(grid.lastChild.lastChild);
        grid.lastChild.remove();
      }
      while (grid.children.length < panels.length) {
        const cell = element("div", grid);
        element("h4", cell);
        element("div", cell, { class: "plot", role: "img" });
      }
      panels.forEach((panel, index) => {
        const [heading, plot] = grid.children[index].children;
        heading.textContent = panel.title;
        plot.setAttribute("aria-label", `${figure.firstElementChild.textContent}. ${panel.title}`);
        const shown = panel.traces.map((n) => traces[n]).filter((t) => !hidden.has(t.meta));
        Plotly.react(plot, structuredClone(shown), layoutOf(panel, plot, hidden), config);
      });
    }

    function show() {
      const marks = new Map();
      for (const panel of chosen()) for (const n of panel.traces) marks.set(traces[n].meta, traces[n]);
      for (const panel of chosen()) for (const shape of panel.layout.shapes) marks.set(shape.name, shape);
      marks.delete("");
      key.replaceChildren();
      for (const [name, mark] of marks) {
        const button = element("button", key, { "aria-pressed": !hidden.has(name), title: "Show or hide" });
        swatch(button, mark);
        button.append(name);
        button.onclick = () => {
          if (!hidden.delete(name)) hidden.add(name);
          button.setAttribute("aria-pressed", !hidden.has(name));
          draw();
        };
      }
      draw();
    }

    for (const select of selects) select.onchange = show;
    show();
    return draw;
  }

  const root = document.documentElement;
  const main = document.querySelector("main");
  const drawings = [...document.querySelectorAll("figure")].map(setUp);
  let width = main.clientWidth;

  function refit() {
    if (width === main.clientWidth) return;
    width = main.clientWidth;
    for (const draw of drawings) draw();
  }

  function forPaper(printing) {
    root.classList.toggle("printing", printing);
    refit();
  }

  addEventListener("resize", refit);
  addEventListener("beforeprint", () => forPaper(true));
  addEventListener("afterprint", () => forPaper(false));
  matchMedia("print").addEventListener("change", (media) => forPaper(media.matches));
  root.dataset.drawn = "yes";
})();
