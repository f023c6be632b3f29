// The card with a link's figures. Users' text is only ever set as textContent.

const MAX_COUNTS = 4; // on one card

function number(value, signDisplay = "auto") {
  const digits = Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 };
  return (Math.abs(value) < 1e-6 ? 0 : value).toLocaleString("en-US", { ...digits, signDisplay });
}

const signed = (value) => number(value, "exceptZero");
const known = (value) => value !== undefined && value !== "" && !Number.isNaN(value);

function heading(scene, item) {
  const { ids, nodes, tail, head } = scene, turn = item - ids.length;
  if (scene.isTurn(item)) return ["Turn", `${ids[tail[turn]]} → ${ids[head[turn]]}`];
  if (!nodes) return [`State ${ids[item]}`, ""];
  return [`Link ${ids[item]}`, `${nodes[tail[item]]} → ${nodes[head[item]]}`];
}

function flowRows(scene, item) {
  const { flow, lower, upper, change } = scene.figures, rows = [];
  if (known(flow?.[item])) rows.push([scene.slices?.chosen ? "total flow" : "flow", number(flow[item])]);
  if (known(lower?.[item]) && known(upper[item])) {
    rows.push(["90% interval", `${number(lower[item])} to ${number(upper[item])}`]);
  }
  if (known(change?.[item])) rows.push(["change", signed(change[item])]);
  if (scene.closed.includes(item)) rows.push(["closed", "yes"]);
  if (!scene.sizes[item]) rows.push(["position", "unknown"]);
  return rows;
}

function countRows(scene, item) {
  const { marks } = scene, all = scene.marksOn(item).sort((a, b) => marks.geh[b] - marks.geh[a]);
  const rows = all.slice(0, MAX_COUNTS).flatMap((row) => {
    const residual = Math.round(100 * (marks.estimate[row] - marks.count[row])) / 100;
    return [
      [marks.name[row] ? `count of ${marks.name[row]}` : "count", number(marks.count[row])],
      ["residual", `${signed(residual)} (GEH ${marks.geh[row].toFixed(1)})`],
    ];
  });
  if (all.length > MAX_COUNTS) rows.push(["more counts", number(all.length - MAX_COUNTS)]);
  return rows;
}

function attributeRows(scene, item) {
  return scene.attributes.filter(([, , values]) => known(values[item])).map(([name, unit, values]) => {
    const value = values[item], verbatim = typeof value === "string" || name.endsWith("id");
    return [name, `${verbatim ? value : number(value)} ${unit}`.trim()];
  });
}

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function fillCard(card, scene, item) {
  const [title, direction] = heading(scene, item), list = element("dl");
  const add = (rows, style) => {
    for (const [name, value] of rows) list.append(element("dt", name), element("dd", value, style));
  };
  const slices = scene.isTurn(item) ? null : scene.slices;
  if (slices?.chosen) add([...slices.rows(item), ...slices.classRows(item)], "");
  add(flowRows(scene, item), slices?.chosen ? "quiet" : "");
  if (slices && !slices.chosen) add(slices.classRows(item), "");
  add(countRows(scene, item), slices?.chosen ? "quiet" : "");
  add(attributeRows(scene, item), "quiet");
  card.replaceChildren(element("b", title), " ", element("span", direction, "quiet"), list);
  if (slices) list.before(...slices.profile(item));
}
