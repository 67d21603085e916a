"""The kinds of criterion, by which a method's `Scope` says what it takes."""

CONNECTIVITY = "connectivity"  # a path is up
WITHIN = "a limit on the path"
PROTECTED = "protected paths"
FLOW = "a flow within capacities"
MONOTONE_FUNCTION = "a monotone function"
ANY_FUNCTION = "a function that is not monotone"

# Under these a repair never does harm, so path sets and cut sets describe them.
MONOTONE = (CONNECTIVITY, WITHIN, PROTECTED, FLOW, MONOTONE_FUNCTION)
ALL_KINDS = (*MONOTONE, ANY_FUNCTION)
