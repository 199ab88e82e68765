"""How large a model may be. Each limit is far above real use, and keeps refusals quick."""

# Characters in a model's text.
MAX_CHARACTERS = 500_000
# Brackets open at once.
MAX_NESTING = 50
# Operations inside one another, with lets and params written out. The compiler recurses over them.
MAX_DEPTH = 150
# Numbers, names and operations in the whole model, with lets and `do` written out.
MAX_TERMS = 200_000
# Items in one list, and labels in one domain.
MAX_LIST_LENGTH = 10_000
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
