# Train in each condition or session, and test in each.
name: conditions
by: null
