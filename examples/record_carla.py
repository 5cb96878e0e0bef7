"""Record labelled scans from a running CARLA server, for `--data carla`.

This has not been run against a server. It needs the `carla` client of the server's version, and traffic in the
world, such as from CARLA's generate_traffic.py.

    python record_carla.py recordings/town03 --frames 500
"""

import argparse
import json
import queue
from pathlib import Path

import carla

LIDAR = {
    "channels": 64,
    "range": 100,
    "upper_fov": 2,
    "lower_fov": -24.3,
    "rotation_frequency": 10,
    "points_per_second": 1_280_000,
}


def xyz(vector: carla.Vector3D) -> dict[str, float]:
    return {"x": vector.x, "y": vector.y, "z": vector.z}


def placement(transform: carla.Transform) -> dict[str, dict[str, float]]:
    turn = transform.rotation
    return {"location": xyz(transform.location), "rotation": {"pitch": turn.pitch, "yaw": turn.yaw, "roll": turn.roll}}


def describe(actor: carla.Actor) -> dict[str, object]:
    box = {"location": xyz(actor.bounding_box.location), "extent": xyz(actor.bounding_box.extent)}
    kind = {"type_id": actor.type_id, "base_type": actor.attributes.get("base_type", "")}
    return kind | placement(actor.get_transform()) | {"bounding_box": box}


def record(world: carla.World, out: Path, frames: int) -> None:
    blueprints = world.get_blueprint_library()
    ego = world.spawn_actor(blueprints.find("vehicle.audi.a2"), world.get_map().get_spawn_points()[0])
    blueprint = blueprints.find("sensor.lidar.ray_cast")
    for name, value in LIDAR.items():
        blueprint.set_attribute(name, str(value))
    lidar, scans = world.spawn_actor(blueprint, carla.Transform(carla.Location(z=1.73)), attach_to=ego), queue.Queue()
    try:
        ego.set_autopilot(True)
        lidar.listen(scans.put)
        for _ in range(frames):
            world.tick()
            scan = scans.get(timeout=10)
            actors = [
                actor for kind in ("vehicle.*", "walker.pedestrian.*") for actor in world.get_actors().filter(kind)
            ]
            labels = {
                "sensor": placement(scan.transform),
                "actors": [describe(actor) for actor in actors if actor.id != ego.id],
            }
            (out / "actors" / f"{scan.frame:06d}.json").write_text(json.dumps(labels))
            (out / "lidar" / f"{scan.frame:06d}.bin").write_bytes(scan.raw_data)
    finally:
        lidar.destroy()
        ego.destroy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--frames", type=int, default=500)
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=2000)
    options = parser.parse_args()
    for name in ("lidar", "actors"):
        (options.out / name).mkdir(parents=True)

    client = carla.Client(options.host, options.port)
    world = client.get_world()
    before, settings = world.get_settings(), world.get_settings()
    settings.synchronous_mode, settings.fixed_delta_seconds = True, 0.1  # One whole turn of the LiDAR each tick.
    world.apply_settings(settings)
    client.get_trafficmanager().set_synchronous_mode(True)
    try:
        record(world, options.out, options.frames)
    finally:
        world.apply_settings(before)


if __name__ == "__main__":
    main()
