"""`bounds`: two polynomials between which the all-terminal reliability lies, found in polynomial time.

Most coefficients of the reliability polynomial are hard to count, but the first few and the number of
spanning trees are easy (`facts.py`). Theorems limit how fast the coefficients can grow from one to the next
(`pseudopowers.py`), and so they confine the rest (`algorithms.py` and `bcn.py`). Everything is in exact
integers. `polynomial/vectors.py` defines the F-vector and the H-vector.

The source is Brown, Colbourn and Nowakowski, Chip firing and all-terminal network reliability bounds, 2009.
The numbers of algorithms and theorems in this folder are that paper's.
"""
