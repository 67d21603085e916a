"""Prints answers on one device and on a mesh. Arguments: nothing, or a port and this process's number."""

import contextlib
import json
import re
import sys
from functools import partial
from pathlib import Path

import jax
import networkx as nx
import numpy as np

import reljax as rj


def launch_as_documented(graph, key, address, number):
    jax.distributed.initialize = partial(jax.distributed.initialize, coordinator_bind_address=address)
    (block,) = re.findall(r"```py\n(.*?)```", (Path(__file__).parents[2] / "docs/jax.md").read_text(), re.S)
    names = {"coordinator_address": address, "num_processes": 2, "process_id": number}
    exec(block, {"jax": jax, "rj": rj, "graph": graph, "key": key}, names)
    assert names["estimate"].converged


def on_the_callers_mesh(graph, plan, key):
    """Each job runs plainly for None, and otherwise on a mesh with explicit axes."""
    own = jax.make_mesh((3, 1), ("x", "y"))
    rows = jax.sharding.PartitionSpec("x")
    ps = np.float32([0.1, 0.2, 0.3])
    exact = rj.prepare(graph, "exact")
    sharded = jax.device_put(ps, jax.sharding.NamedSharding(own, rows))

    def inside_set_mesh(mesh):
        with jax.set_mesh(own) if mesh else contextlib.nullcontext():
            return rj.evaluate(plan, 0.2, key=key, mesh=mesh and own).unreliability

    def inside_shard_map(mesh):
        if mesh is None:
            return [rj.evaluate(plan, p, key=key).unreliability for p in ps]
        each = jax.vmap(lambda p: rj.evaluate(plan, p, key=key).unreliability)
        return jax.jit(jax.shard_map(each, mesh=own, in_specs=rows, out_specs=rows))(sharded)

    curve = jax.vmap(lambda p: rj.evaluate(exact, p).unreliability)
    return {
        "set_mesh": inside_set_mesh,
        "shard_map": inside_shard_map,
        "sharded": lambda mesh: curve(sharded if mesh else ps),
    }


def main():
    graph = rj.from_networkx(nx.dodecahedral_graph())
    key = np.uint32([0, 3])
    if sys.argv[1:]:
        launch_as_documented(graph, key, f"127.0.0.1:{sys.argv[1]}", int(sys.argv[2]))
    plan = rj.prepare(graph, "monte_carlo")
    plans = rj.stack([rj.prepare(rj.from_networkx(nx.cycle_graph(n)), "monte_carlo") for n in range(4, 9)])
    jobs = {
        "solve": lambda mesh: rj.solve(graph, 0.1, method="monte_carlo", key=key, mesh=mesh).unreliability,
        "stack": lambda mesh: rj.evaluate(plans, 0.2, key=key, num_samples=1024, mesh=mesh).unreliability,
    }
    if not sys.argv[1:]:
        listed = rj.prepare(graph, rj.Enumeration(max_states=100), criterion=rj.Within(hops=6))
        jobs |= {
            "listed gradient": lambda mesh: jax.tree.leaves(
                jax.value_and_grad(
                    lambda p: rj.evaluate(listed, p, key=key, num_samples=5000, mesh=mesh).unreliability
                )(0.05)
            ),
            "rare": lambda mesh: (
                rj.solve(graph, 1e-3, method="contraction", key=key, mesh=mesh).unreliability
            ),
            "gradient": lambda mesh: jax.value_and_grad(
                lambda p: rj.evaluate(plan, p, key=key, num_samples=1_000_003, mesh=mesh).unreliability
            )(0.2),
            "polynomial": lambda mesh: rj.polynomial(graph, method="top_down", key=key, mesh=mesh).log_counts[
                19:
            ],
        }
        jobs |= on_the_callers_mesh(graph, plan, key)
    mesh = jax.sharding.Mesh(jax.devices(), "x")
    answers = {name: [np.asarray(job(m)).tolist() for m in (None, mesh)] for name, job in jobs.items()}
    print(json.dumps({"devices": mesh.size, "answers": answers}))


if __name__ == "__main__":
    main()
