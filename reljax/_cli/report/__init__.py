"""The page that `reljax report` writes.

`findings` asks the drivers every question that applies to a study. `headlines`, `tables` and `network_map`
turn the findings into the three parts of the page, and `page` puts those into the template. The page is one
file that fetches nothing, so the template includes its style sheet and its script.
"""
