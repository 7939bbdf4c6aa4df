defaults: [labelled@_here_, targets@_here_, _self_]
_target_: eegbench.data.sources.moabb.Moabb
options: null
root: null
sessions: null
runs: null
usual_classes: null
tmin: null  # null stands for the set's own interval
tmax: null
sorted_by_class: null
