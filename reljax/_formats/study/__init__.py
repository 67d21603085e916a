"""The study file, which holds a network's files, the flags to read them by, and the question.

`schema` lists its keys, `reading` and `writing` turn it from and into TOML, and `failures` applies what it
says of all links and nodes. Throughout, a study is a flat dictionary of *values*, by the names of the fields
that the command line's flags fill.
"""
