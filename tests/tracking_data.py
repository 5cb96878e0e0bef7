"""A small made-up dataset in KITTI's tracking layout, written without the package's own code."""

import numpy as np

CALIB = """P2: 720 0 620 0 0 720 180 0 0 0 1 0
R_rect 1 0 0 0 1 0 0 0 1
Tr_velo_cam 0 -1 0 0 0 0 -1 0 1 0 0 0
Tr_imu_velo 1 0 0 -0.8 0 1 0 0 0 0 1 0
"""
OWN_SPEED, LATITUDE, BEARING = 5.0, 49.0, 0.7


def _line(frame, number, name, ahead, left, size, score=""):
    length, width, height = size
    depths = np.array([ahead - length / 2, ahead + length / 2])
    columns = (620 + 720 * np.outer([-left - width / 2, -left + width / 2], 1 / depths)).clip(0, 1241)
    rows = (180 + 720 * np.outer([1.7 - height, 1.7], 1 / depths)).clip(0, 374)
    numbers = (
        columns.min(),
        rows.min(),
        columns.max(),
        rows.max(),
        height,
        width,
        length,
        -left,
        1.7,
        ahead,
        -np.pi / 2,
    )
    return f"{frame} {number} {name} 0 0 0 {' '.join(f'{value:.4f}' for value in numbers)} {score}\n"


def write_drives(root, sequences=1, frames=60, where="poses"):
    """The car drives straight, behind two cars that change speed, towards a person. Detections have logits."""
    rng, times = np.random.default_rng(0), np.arange(frames) / 10
    for sequence in range(sequences):
        users = [
            ("Car", (4.2, 1.8, 1.5), 0.0, 15 + 0.5 * times + 0.1 * times**2),
            ("Car", (4.0, 1.7, 1.5), 3.5, 20 + times - 0.15 * times**2),
            ("Pedestrian", (0.8, 0.6, 1.8), -3.0, 40 + (1.2 - OWN_SPEED) * times),
        ]
        files = {"calib": CALIB, "label_02": "", "detections": "", where: ""}
        for frame, time in enumerate(times):
            for number, (name, size, left, ahead) in enumerate(users):
                files["label_02"] += _line(frame, number, name, ahead[frame], left, size)
                files["detections"] += _line(frame, -1, name, *rng.normal([ahead[frame], left], 0.03), size, 8.0)
            files["detections"] += _line(frame, -1, "Car", rng.uniform(10, 30), rng.uniform(-9, -6), (4, 2, 1.5), -0.5)
            east, north = np.degrees(OWN_SPEED * time * np.array([np.cos(BEARING), np.sin(BEARING)]) / 6_378_137)
            oxts = (
                f"{LATITUDE + north:.12f} {8 + east / np.cos(np.radians(LATITUDE)):.12f} 110 0 0 {BEARING}" + " 0" * 24
            )
            files[where] += (oxts if where == "oxts" else f"1 0 0 0 0 1 0 0 0 0 1 {OWN_SPEED * time}") + "\n"
        for folder, text in files.items():
            (root / "training" / folder).mkdir(parents=True, exist_ok=True)
            (root / "training" / folder / f"{sequence:04}.txt").write_text(text)
    return root / "training"
