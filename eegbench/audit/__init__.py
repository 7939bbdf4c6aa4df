"""Is the result real? `run.py` runs the audit, and `verdict.py` makes the verdict from it.

What is looked for
    control, control_plan: what a control is, and which can run. eyes, muscle, implausible, precue: each
    control's plan and words.
The jobs (`jobs.py` makes them from `inputs.py`)
    control_readers, linear_decoders: can a plain reader tell the labels from a control's signal?
    reliance, score_drops, trial_scores: does the decoder lose its score without that signal?
    scalp, topography, artefact_sources: which part of the signal belongs to an artefact.
    components, scalp_fields, origins: could a brain make what goes with the labels?
    couplings: triggers and motion that reach the electrodes directly. clocks: a continuous target without the EEG.
    leaks, isolated_windows: signal from outside the window. duplicates: copies of trials.
From the jobs' tables to the verdict
    flags, duplicate_effects: what each control found. brain_evidence: what speaks for a brain, and where.
    chance_tests, subjects: the score against chance, in the group and in each subject. reasons: the sentences.
"""
