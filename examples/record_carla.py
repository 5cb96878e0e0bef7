"""Record labelled scans from a running CARLA server, for `--data carla`.

This has not been run against a real server. It needs the extra [carla], of the server's version, and traffic in the
world, such as from CARLA's generate_traffic.py.

    python record_carla.py recordings/town03 --frames 500
"""

import argparse
import json
import sys
from pathlib import Path

import carla

from wideberth import WideberthError
from wideberth.simulation.backends.carla_session import CarlaOptions, Session, carla_session, parked_vehicles

LABELLED_RANGE = 110.0


def xyz(vector):
    return {"x": vector.x, "y": vector.y, "z": vector.z}


def placement(location, turn):
    return {"location": xyz(location), "rotation": {"pitch": turn.pitch, "yaw": turn.yaw, "roll": turn.roll}}


def describe_actor(actor):
    place, box = actor.get_transform(), actor.bounding_box
    kind = {"type_id": actor.type_id, "base_type": actor.attributes.get("base_type", "")}
    size = {"bounding_box": {"location": xyz(box.location), "extent": xyz(box.extent)}}
    return kind | placement(place.location, place.rotation) | size


def describe_parked(kind, box):
    """A vehicle that is built into the town is no actor, and its box is given in the world's frame."""
    size = {"bounding_box": {"location": xyz(carla.Location()), "extent": xyz(box.extent)}}
    return {"type_id": "static.vehicle", "base_type": kind.lower()} | placement(box.location, box.rotation) | size


def spawn_car(session: Session):
    for place in session.world.get_map().get_spawn_points():
        if (car := session.spawn(session.blueprints.find("vehicle.audi.a2"), place)) is not None:
            return car
    raise WideberthError("every spawn point of the town is taken.")


def record(session: Session, out: Path, frames: int) -> None:
    world, car = session.world, spawn_car(session)
    next_sweep, parked = session.lidar(car), parked_vehicles(world)
    car.set_autopilot(True, session.traffic_manager.get_port())
    for name in ("lidar", "actors"):
        (out / name).mkdir(parents=True)
    for _ in range(frames):
        session.tick()
        sweep = next_sweep()
        sensor = sweep.transform
        actors = [actor for kind in ("vehicle.*", "walker.pedestrian.*") for actor in world.get_actors().filter(kind)]
        others = [describe_actor(actor) for actor in actors if actor.id != car.id]
        others += [
            describe_parked(*each) for each in parked if each[1].location.distance(sensor.location) < LABELLED_RANGE
        ]
        labels = {"sensor": placement(sensor.location, sensor.rotation), "actors": others}
        (out / "actors" / f"{sweep.frame:06d}.json").write_text(json.dumps(labels))
        (out / "lidar" / f"{sweep.frame:06d}.bin").write_bytes(sweep.raw_data)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--frames", type=int, default=500)
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=2000)
    options = parser.parse_args()
    if (options.out / "lidar").exists() or (options.out / "actors").exists():
        sys.exit(f"error: {options.out} holds an earlier recording. Choose another folder.")
    try:
        with carla_session(CarlaOptions(options.host, options.port)) as session:
            record(session, options.out, options.frames)
    except WideberthError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
