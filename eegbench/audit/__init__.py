"""Is the result real? `run.py` runs the audit, and `verdict.py` makes the verdict from it.

What is looked for
    control, control_plan: what a control is, and which can run. eyes, muscle, precue: where each one looks.
The jobs (`jobs.py` makes them from `inputs.py`)
    control_readers, linear_decoders: can a plain reader tell the labels from a control's signal?
    reliance, score_drops, trial_scores: does the decoder lose its score without that signal?
    artefact_sources, topography: which part of the signal belongs to an artefact.
    leaks, isolated_windows: signal from outside the window. duplicates: copies of trials.
From the jobs' tables to the verdict
    flags, duplicate_effects: what each control found. chance_tests: the score against chance. reasons: the sentences.
"""
