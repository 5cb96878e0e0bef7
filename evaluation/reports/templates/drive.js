(() => {
  const root = document.currentScript.parentElement;
  const frames = JSON.parse(root.querySelector('script[type="application/json"]').textContent);
  const [button, slider, caption, canvas] = ["button", "input", "output", "canvas"].map((tag) => root.querySelector(tag));
  const [pace, span] = root.querySelectorAll("select");
  const pen = canvas.getContext("2d");
  const [OWN, MOVING, STANDING] = ["#0072b2", "#d55e00", "#009e73"];
  const POINT_STEP = 0.05;
  let timer = null;

  // Pixels, with the car in the middle and heading right. A canvas transform would be too coarse for map coordinates.
  function viewFrom([x0, y0, heading]) {
    const scale = canvas.width / span.value;
    const [cos, sin] = [scale * Math.cos(heading), scale * Math.sin(heading)];
    const at = (x, y) => [canvas.width / 2 + (x - x0) * cos + (y - y0) * sin, canvas.height / 2 + (x - x0) * sin - (y - y0) * cos];
    return { scale, heading, at };
  }
  function line(points, colour) {
    pen.beginPath();
    points.forEach((point) => pen.lineTo(...point));
    pen.strokeStyle = colour;
    pen.stroke();
  }
  function drawPoints(view, { ego, points }) {
    const steps = new Int16Array(Uint8Array.from(atob(points), (letter) => letter.charCodeAt(0)).buffer);
    pen.fillStyle = "#7d868f";
    for (let k = 0; k < steps.length; k += 2) {
      const [u, v] = view.at(ego[0] + POINT_STEP * steps[k], ego[1] + POINT_STEP * steps[k + 1]);
      pen.fillRect(u - 0.8, v - 0.8, 1.6, 1.6);
    }
  }
  // Returns what its label needs.
  function drawTrack(view, [id, name, x, y, length, width, yaw, along, across, dx, dy, score, unseen]) {
    const [u, v] = view.at(x, y);
    const [speed, turn, scale] = [Math.hypot(dx, dy), view.heading - yaw, view.scale];
    const colour = speed > 1 ? MOVING : STANDING;
    pen.globalAlpha = score < 0.5 ? 0.35 : 1;
    pen.save();
    pen.translate(u, v);
    pen.rotate(turn);
    pen.beginPath();
    pen.ellipse(0, 0, along * scale, across * scale, 0, 0, 2 * Math.PI);
    pen.fillStyle = `${colour}30`;
    pen.fill();
    pen.strokeStyle = colour;
    pen.setLineDash(unseen > 0 ? [3, 3] : []);
    pen.strokeRect((-length * scale) / 2, (-width * scale) / 2, length * scale, width * scale);
    pen.restore();
    if (speed > 1) {
      const tip = view.at(x + dx, y + dy);
      const way = Math.atan2(tip[1] - v, tip[0] - u);
      const barb = (side) => [tip[0] - 7 * Math.cos(way + side), tip[1] - 7 * Math.sin(way + side)];
      line([[u, v], tip, barb(0.5), tip, barb(-0.5)], colour);
    }
    pen.globalAlpha = 1;
    const [cos, sin] = [Math.abs(Math.cos(turn)), Math.abs(Math.sin(turn))];
    const half = [(scale * (length * cos + width * sin)) / 2, (scale * (length * sin + width * cos)) / 2];
    return { text: `${name} ${id}${speed > 1 ? `, ${speed.toFixed(1)} m/s` : ""}`, colour, box: [u, v, ...half] };
  }
  // Each label takes the first side of its box that is free. Boxes are a centre and two half sizes.
  function drawLabels(labels) {
    const taken = labels.map((label) => label.box);
    const meet = (a, b) => Math.abs(a[0] - b[0]) < a[2] + b[2] && Math.abs(a[1] - b[1]) < a[3] + b[3];
    Object.assign(pen, { font: "12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
    for (const { text, colour, box } of labels) {
      const half = [pen.measureText(text).width / 2 + 2, 7];
      const spot = [[0, -1], [0, 1], [1, 0], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1]]
        .map(([i, j]) => [box[0] + i * (box[2] + half[0] + 2), box[1] + j * (box[3] + half[1] + 2), ...half])
        .find((place) => !taken.some((other) => meet(place, other)));
      if (!spot) continue;
      taken.push(spot);
      pen.fillStyle = "#ffffffcc";
      pen.fillRect(spot[0] - half[0], spot[1] - half[1], 2 * half[0], 2 * half[1]);
      pen.fillStyle = colour;
      pen.fillText(text, spot[0], spot[1]);
    }
  }
  function draw() {
    const index = Number(slider.value);
    const frame = frames[index];
    const view = viewFrom(frame.ego);
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.lineWidth = 1.5;
    drawPoints(view, frame);
    const path = frames.map(({ ego }) => view.at(ego[0], ego[1]));
    line(path.slice(index), `${OWN}40`);
    line(path.slice(0, index + 1), OWN);
    pen.fillStyle = OWN;
    pen.fillRect(path[index][0] - 2.2 * view.scale, path[index][1] - 0.9 * view.scale, 4.4 * view.scale, 1.8 * view.scale);
    drawLabels(frame.tracks.map((track) => drawTrack(view, track)));
    caption.textContent = `${(frame.time - frames[0].time).toFixed(1)} s, ${frame.scan}`;
  }
  function pause() {
    clearTimeout(timer);
    timer = null;
    button.textContent = "Play";
  }
  function play() {
    const index = Number(slider.value);
    if (index === frames.length - 1) return pause();
    const seconds = Math.min((frames[index + 1].time - frames[index].time) / pace.value, 1);
    timer = setTimeout(() => {
      slider.stepUp();
      draw();
      play();
    }, 1000 * seconds);
  }
  button.onclick = () => {
    if (timer) return pause();
    if (slider.value === slider.max) slider.value = 0;
    button.textContent = "Pause";
    play();
  };
  slider.max = frames.length - 1;
  slider.oninput = span.onchange = draw;
  draw();
})();
