"""How far an answer can be relied on. The codes travel in telemetry."""

WARMING, OK, EXTRAPOLATING, REJECTED, MISSING = range(5)
STATUSES = ("warming", "ok", "extrapolating", "rejected", "missing")  # by code

# An input's excess is how far it lies outside the range that was learned from, in widths of that
# range. Beyond the first value the answer is extrapolating: a lower one would flag every new record
# while the range is young. Beyond the second the input is wild: a lower one would refuse the first
# move of an input that has only shown its noise.
EXTRAPOLATING_EXCESS = 1.0
REJECTED_EXCESS = 1000.0

# A node is suspect once so many of its readings in a row have had an impossible value. Fewer would
# mark a sensor for a short outage, and more would mark a stuck one late.
SUSPECT_REJECTIONS = 20
