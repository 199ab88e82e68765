"""From inspection data to a law, and from a policy to today's work list.

Files to columns:    decoding, sheets, header, tables, columns; cells, names, quantities
Columns to paths:    layout, roles, preparation, resets, origin, histories
Paths to a law:      fitting, likelihood, residuals, starter, uncertainty
Columns to a fleet:  gauges, roster, fleet
A fleet to a list:   advice, lookahead, sampled_life, caveats, reuse
What is shown:       results, views, plots, prose
"""
