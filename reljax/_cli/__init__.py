"""The command line.

A run of `reljax` has four steps:

1. `parsing` turns the words of the command line into plain data: a `Study`, which holds the network, the
   question and the settings, and a `Command`, which says what is wanted of it. No later step sees the parser.
2. The command has `loading` read the study's network and apply the rest of the study to it.
3. It calls a driver, such as `solve`, and wraps the result in a `Response`.
4. `main` writes the files that were asked for, and prints the response as text or as JSON.

Each command is a module of `commands`, and `command` says how to add one. The page that `reljax report`
writes is made in `report`. The other modules hold what several commands share.
"""
