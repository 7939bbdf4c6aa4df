name: given
test_sessions: []
test_runs: []
