"""What the columns of a table, or the attributes of a graph format, say about links and nodes.

Both arrive as `Columns`, and are read alike. `names` tells what a column holds from its name, and `cells`
reads single values. `failures` and `topology` turn columns into arrays. `link_columns`, `node_columns` and
`group_columns` put those into a `Parsed`.
"""
