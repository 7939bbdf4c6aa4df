name: chronological
test_fraction: 0.3
