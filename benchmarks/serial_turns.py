"""Counts the loop turns that a pure JAX function takes one after another.

On an accelerator each turn costs at least one kernel launch, about 5 microseconds, however little it does.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core


def serial_turns(function, *args):
    closed = jax.make_jaxpr(function)(*args)
    return float(jax.jit(lambda *flat: _run(closed, flat)[1])(*jax.tree.leaves(args)))


def _run(closed, args):
    jaxpr, consts = (closed.jaxpr, closed.consts) if isinstance(closed, core.ClosedJaxpr) else (closed, [])
    env = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*consts, *args], strict=True))
    read = lambda v: v.val if isinstance(v, core.Literal) else env[v]
    turns = jnp.float32(0)
    for eqn in jaxpr.eqns:
        outs, more = _step(eqn, [read(v) for v in eqn.invars])
        env.update(zip(eqn.outvars, outs, strict=True))
        turns += more
    return [read(v) for v in jaxpr.outvars], turns


def _scan_inputs(params, xs):
    """How many are constants, and how many are carried. Newer JAX keeps that in a tree."""
    if "num_consts" in params:
        return params["num_consts"], params["num_carry"]
    return [len(list(part)) for part in params["ft_in"].update(xs).unpack()[:2]]


def _step(eqn, xs):
    name = eqn.primitive.name
    p = eqn.params
    if name == "while":
        a = p["cond_nconsts"]
        b = a + p["body_nconsts"]

        def body(state):
            outs, turns = _run(p["body_jaxpr"], xs[a:b] + state[0])
            return outs, state[1] + jnp.maximum(turns, 1)

        going = lambda state: jnp.any(_run(p["cond_jaxpr"], xs[:a] + state[0])[0][0])
        if p["cond_jaxpr"].out_avals[0].shape:  # batched: finished elements keep their state
            inner = body

            def body(state):
                live = _run(p["cond_jaxpr"], xs[:a] + state[0])[0][0]
                outs, turns = inner(state)
                spread = lambda x: lax.broadcast_in_dim(live, jnp.shape(x), range(live.ndim))
                return [lax.select(spread(new), new, old) for new, old in zip(outs, state[0])], turns

        return lax.while_loop(going, body, (xs[b:], jnp.float32(0)))
    if name == "scan":
        a, carried = _scan_inputs(p, xs)
        b = a + carried

        def body(state, x):
            outs, turns = _run(p["jaxpr"], xs[:a] + state[0] + x)
            return (outs[: b - a], state[1] + jnp.maximum(turns, 1)), outs[b - a :]

        (carry, turns), ys = lax.scan(body, (xs[a:b], jnp.float32(0)), xs[b:], p["length"], p["reverse"])
        return carry + ys, turns
    if name == "cond":
        return lax.switch(xs[0], [lambda *ys, b=b: _run(b, ys) for b in p["branches"]], *xs[1:])
    if name in (
        "jit",
        "pjit",
        "closed_call",
        "custom_jvp_call",
        "custom_vjp_call",
        "custom_vmap_call",
        "remat",
        "checkpoint",
    ):
        return _run(next(p[k] for k in ("jaxpr", "call_jaxpr", "call") if k in p), xs)
    outs = eqn.primitive.bind(*xs, **p)
    return (outs if eqn.primitive.multiple_results else [outs]), 0
