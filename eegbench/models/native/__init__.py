"""C kernels for the fast path on a CPU. They are optional: every caller has a form in plain torch or NumPy."""
