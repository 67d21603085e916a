"""Pure JAX parts that the methods share.

Most kernels come in a scalar form, for a CPU, and a wide one, for an accelerator. `forms.py` explains the
two, and `loops.py` says how to write a scalar loop that is fast.
"""
