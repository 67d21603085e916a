"""The table of the paths that services really take, for the criterion `Protected`.

`table` finds the cells that hold paths, `name_lists` splits such a cell into names, `routes` follows the
names through the network, and `reading` joins the three. The network is known by then, so its names and links
settle most of what the text leaves open.
"""
