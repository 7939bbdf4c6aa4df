defaults: [labelled@_here_, _self_]
_target_: eegbench.data.sources.moabb.Moabb
options: null
root: null
sessions: null
runs: null
usual_classes: null
