"""One module a file format, each of which turns a `Source` into a `Parsed`.

Beside them stand the parts that several share (`declared`, `json_text` and `xml_elements`), and the second
halves of the longer readers. To add a format, write its module, list it in `READERS` in `read.py`, and give
`detect.py` its signature or its extension.
"""
