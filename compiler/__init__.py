"""From a checked model to a bound system, and from that to operators on a grid. Internal."""
