"""How large a model may be. Each limit is far above real use, and keeps refusals quick."""

# Characters in a model's text.
MAX_CHARACTERS = 500_000
# Brackets open at once.
MAX_NESTING = 50
# Operators with no bracket or comma between them.
MAX_OPERATORS = 10_000
# Operations inside one another, with lets and params written out. The compiler recurses over them.
MAX_DEPTH = 150
# Numbers, names and operations in the whole model, with lets and `do` written out.
MAX_TERMS = 200_000
# Items in one list.
MAX_LIST_LENGTH = 10_000
# Lists inside one another.
MAX_DIMENSIONS = 8
# Items of lists, counted at each use: in all, and those that enter arithmetic, as in `sum`.
MAX_LIST_ITEMS = 1_000_000
MAX_LIST_TERMS = 100_000
# Labels in one domain.
MAX_LABELS = 1_000
# Trials of a binomial draw, or a Poisson count. Each possible count is a branch of the action.
MAX_TRIALS = 200
# Values of a state that has `rates`.
MAX_GRADES = 50
MAX_SHOCKS = 20
# Events, or steps of wear that follows wear, in one simulated run.
MAX_EVENTS = 5_000
# State variables, clocks, degradations and hazards together.
MAX_VARIABLES = 200
MAX_COMPONENTS = 20
# Members of all components together.
MAX_MEMBERS = 20_000
# Members of a system in which they act on one another, so that each must be written out.
MAX_UNROLLED = 40
# Members that differ from one another, under an optimal policy or with hidden state.
MAX_KINDS = 200
MAX_POLICIES = 100
# Tuned variables in one policy, and items in a tuned vector.
MAX_TUNES = 100
MAX_TUNED_ITEMS = 1_000
# Statements in one action, with `do` written out.
MAX_STATEMENTS = 500
# Actions that `do` one another, in a row.
MAX_DO_DEPTH = 30
# Rules in one policy.
MAX_RULES = 200
# Characters in a name.
MAX_NAME_LENGTH = 100
# Errors, or warnings, reported in one run.
MAX_DIAGNOSTICS = 50
