"""`cut_sets`: the likeliest minimal cut sets, which are the likeliest ways for the network to fail.

`minimal.py` finds minimal cut sets in the order of any weights. `listing.py` chooses those weights, decides
where the list ends, and finds whom each cut set cuts off. `question.py` turns the list into the result.
"""
