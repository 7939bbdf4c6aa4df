"""When, where and across what a decoder works. A scan trains the run's fits again on views of the trials.

| File | Job |
|---|---|
| `options.py` | The keys of `scan`. |
| `views.py` | What a fit gets to see: a window, a lag, or some electrodes. |
| `probes.py` | The job that trains and tests one subject's folds for one point of a scan. |
| `significance.py` | The probes' scores under permuted labels, and the tests that rest on them. |
| `over_time.py`, `smear.py` | `scan=time`, and how far the filters move things in time. |
| `over_channels.py`, `ranking.py`, `montage.py` | `scan=channels`, the choice of electrodes, and steps that mix them. |
| `over_conditions.py` | `scan=conditions`. |
"""
