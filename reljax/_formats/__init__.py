"""Reading a network and its failure model from a file.

`read` takes a file through four steps:

1. `source` opens it, unpacks it and decodes its text.
2. `detect` tells its format.
3. That format's module in `readers` returns a `Parsed`. It holds what the format itself fixes, such as each
   link's ends. Every other column or attribute is passed on under its name, unread.
4. `assemble` makes the `Graph`. It reads those columns with the modules of `attributes`, so that a name such
   as `mttr_hours` means the same in every format.

`tables` serves the formats whose layout is up to their author: it finds a header, and the columns that hold
the links' ends, the nodes or the shared risk groups. `accounting` sees to it that nothing is passed over in
silence. A `study` is a file that stands for a network's files and the arguments to read them by.

Files are written by people, so much has to be inferred. A wrong guess would give a plausible answer for
another network, and so one rule holds throughout. Where the evidence is good, the reader decides and adds a
*note*, a sentence that the user sees in `Graph.notes`. Where two readings are both likely, it raises a
`FormatError` that names the argument that settles the matter. The thresholds of these guesses are matters of
judgement, not fitted values, and each has a comment that says which cases it tells apart.
"""
