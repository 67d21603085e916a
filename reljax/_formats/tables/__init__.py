"""Tables of links, of nodes and of shared risk groups, whose layout has to be inferred.

Text (`text_rows`) and workbooks both arrive as `CellRows`. `link_table`, `node_table` and `group_table` each
find the header of their kind of table, and turn the rows below it into named columns.
"""
