"""What every run on the host shares: its settings, subproblems, rounds, threads and progress."""
