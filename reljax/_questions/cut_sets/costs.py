"""A model of the time that listing cut sets takes, beside that of the flows, which `Flows` models itself.

Without `max_seconds`, a list is stopped by these modelled seconds and not by a clock, so that it ends at the
same row on any machine.
"""

# To take a region off the heap and split it. Its items are the arcs that it avoids and the paths of its flow.
REGION_SECONDS = 2e-5
REGION_SECONDS_PER_ITEM = 2e-7

# To branch on the groups that a region's flow meets.
SECONDS_PER_GROUP_MET = 4e-6
SECONDS_PER_GROUP_SPARED = 1e-7

# To traverse the network, so as to find whom one cut set cuts off.
TRAVERSAL_SECONDS = 2e-4
TRAVERSAL_SECONDS_PER_EDGE = 8e-8

# What a listing is allowed for each part on top of its limit, since a large network needs longer to begin.
ALLOWED_SECONDS_PER_PART = 5e-5

# Under a criterion: to put a branch on the heap, or to look for a path set among those that are known.
HITTING_SECONDS_PER_STEP = 5e-6
