import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import reljax as rj


def launch(devices, *arguments):
    return subprocess.Popen(
        [sys.executable, Path(__file__).with_name("mesh_program.py"), *map(str, arguments)],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"},
        stdout=subprocess.PIPE,
        text=True,
    )


def check(processes, devices):
    try:
        outputs = [process.communicate(timeout=240)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    records = [json.loads(output[output.index('{"devices') :].splitlines()[0]) for output in outputs]
    assert records[0] == records[-1] and records[0]["devices"] == devices
    for name, (alone, shared) in records[0]["answers"].items():
        np.testing.assert_allclose(shared, alone, rtol=1e-5 if "gradient" in name else 1e-12, err_msg=name)


@pytest.mark.thorough
def test_three_devices_give_the_answers_of_one():
    check([launch(3)], 3)


@pytest.mark.thorough
def test_two_processes_give_the_answers_of_one():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    check([launch(1, port, number) for number in range(2)], 2)


def test_a_list_of_devices_is_no_mesh():
    with pytest.raises(TypeError, match=r"jax\.sharding\.Mesh"):
        rj.solve(rj.from_edges([(0, 1)]), 0.1, mesh=jax.devices())
