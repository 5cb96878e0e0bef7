"""The node as a process of its own, and the messages of a car. Everything keeps to loopback."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np

from wideberth.ros import outputs
from wideberth.ros.definitions import ODOMETRY, message

PATIENCE = 300


@contextmanager
def running_node(folder, domain, *options):
    """Gives the file that it prints to. It must end cleanly on Ctrl-C."""
    log = folder / "node.log"
    command = [sys.executable, "-m", "wideberth", "ros", *map(str, options)]
    with log.open("w") as file:
        process = subprocess.Popen(command, stdout=file, stderr=file, env=os.environ | {"ROS_DOMAIN_ID": str(domain)})
    try:
        wait_until(lambda: "Listening" in log.read_text() or process.poll() is not None)
        yield log
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 0, log.read_text()
        assert "Traceback" not in log.read_text()
    finally:
        process.kill()


def wait_until(condition, meanwhile=lambda: time.sleep(0.02)):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        meanwhile()
    return result


def header(seconds, frame):
    return outputs.header(outputs.stamp_at(round(seconds * 1e9)), frame)


def odometry(seconds, state, height=0.0):
    sent = message(ODOMETRY, header=header(seconds, "odom"), child_frame_id="base_link")
    sent.pose.pose = outputs.upright_pose([*state[:2], height], state[2])
    sent.twist.twist.linear.x = float(state[3])
    return sent


def route(points, frame="odom"):
    return outputs.path_message(np.reshape(points, (-1, 2)).astype(float), header(0, frame))
